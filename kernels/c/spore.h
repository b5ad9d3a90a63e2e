/* The interface between Spore and a kernel written in C. Build one with `spore kernel build op.c`. */
#ifndef SPORE_H
#define SPORE_H

#include <stddef.h>
#include <stdint.h>
#include <wasm_simd128.h>

/* Kernels never see the 16-bit floats, which reach them as float32. A bool is one byte. */
typedef enum {
  SPORE_BOOL,
  SPORE_INT8,
  SPORE_INT16,
  SPORE_INT32,
  SPORE_INT64,
  SPORE_UINT8,
  SPORE_UINT16,
  SPORE_UINT32,
  SPORE_UINT64,
  SPORE_FLOAT32 = 11,
  SPORE_FLOAT64,
} spore_dtype;

/* Row-major elements, where they lie in Spore's heap. The pointers hold for the length of one call. */
typedef struct {
  void *data;
  spore_dtype dtype;
  int32_t rank;
  const int32_t *shape;
  size_t size; /* in elements */
} spore_tensor;

typedef struct {
  const spore_tensor *inputs;
  const spore_tensor *outputs;
  const double *attrs;
  int32_t input_count;
  int32_t output_count;
  int32_t attr_count;
} spore_call;

/*
 * Begins a kernel. It must fill its outputs, which are not zeroed, and leave its inputs as they are.
 * It returns NULL, or a message that becomes an InputError.
 */
#define SPORE_KERNEL(name) __attribute__((export_name("spore_" #name))) const char *spore_##name(const spore_call *call)

#define SPORE_REQUIRE(condition, message) \
  do {                                    \
    if (!(condition)) return (message);   \
  } while (0)

static inline float spore_sum_lanes(v128_t v) {
  return wasm_f32x4_extract_lane(v, 0) + wasm_f32x4_extract_lane(v, 1) + wasm_f32x4_extract_lane(v, 2) +
         wasm_f32x4_extract_lane(v, 3);
}

#endif
