/* RMS normalisation over the last axis, y = gamma * x / sqrt(mean(x²) + epsilon), and its gradient. */
#include <math.h>
#include <string.h>

#include "spore.h"

static float dot(const float *a, const float *b, size_t count) {
  v128_t sums = wasm_f32x4_splat(0);
  size_t i = 0;
  for (; i + 4 <= count; i += 4) sums = wasm_f32x4_add(sums, wasm_f32x4_mul(wasm_v128_load(a + i), wasm_v128_load(b + i)));
  float sum = spore_sum_lanes(sums);
  for (; i < count; i++) sum += a[i] * b[i];
  return sum;
}

static float inverse_rms(const float *row, size_t width, double epsilon) {
  return 1 / sqrtf(dot(row, row, width) / width + (float)epsilon);
}

static const char *check(const spore_call *call, int input_count) {
  SPORE_REQUIRE(call->input_count == input_count, "the number of inputs is wrong");
  SPORE_REQUIRE(call->attr_count == 1, "the one attribute is epsilon");
  for (int i = 0; i < input_count; i++) SPORE_REQUIRE(call->inputs[i].dtype == SPORE_FLOAT32, "the inputs must be float32");
  const spore_tensor *x = &call->inputs[0], *gamma = &call->inputs[1];
  SPORE_REQUIRE(x->rank && (size_t)x->shape[x->rank - 1] == gamma->size, "gamma must be as long as the last axis");
  return NULL;
}

/* (x, gamma) -> y. The compiler turns the plain inner loops into SIMD by itself. */
SPORE_KERNEL(rms_norm) {
  const char *fault = check(call, 2);
  if (fault) return fault;
  const float *restrict x = call->inputs[0].data, *restrict gamma = call->inputs[1].data;
  float *restrict y = call->outputs[0].data;
  const size_t width = call->inputs[1].size;
  for (size_t row = 0; row < call->inputs[0].size; row += width) {
    const float scale = inverse_rms(x + row, width, call->attrs[0]);
    for (size_t i = 0; i < width; i++) y[row + i] = x[row + i] * scale * gamma[i];
  }
  return NULL;
}

/* (x, gamma, dy) -> (dx, dgamma) */
SPORE_KERNEL(rms_norm_grad) {
  const char *fault = check(call, 3);
  if (fault) return fault;
  SPORE_REQUIRE(call->inputs[2].size == call->inputs[0].size, "dy must be as large as x");
  const float *restrict x = call->inputs[0].data, *restrict gamma = call->inputs[1].data;
  const float *restrict dy = call->inputs[2].data;
  float *restrict dx = call->outputs[0].data, *restrict dgamma = call->outputs[1].data;
  const size_t width = call->inputs[1].size;
  memset(dgamma, 0, width * sizeof *dgamma);
  for (size_t row = 0; row < call->inputs[0].size; row += width) {
    const float scale = inverse_rms(x + row, width, call->attrs[0]);
    for (size_t i = 0; i < width; i++) dx[row + i] = dy[row + i] * gamma[i];
    const float shared = dot(dx + row, x + row, width) * scale * scale / width;
    for (size_t i = 0; i < width; i++) {
      dx[row + i] = scale * (dx[row + i] - x[row + i] * shared);
      dgamma[i] += dy[row + i] * x[row + i] * scale;
    }
  }
  return NULL;
}
