/* A stand-in for AscendCL that computes on the CPU and refuses misuse. This is what its files share. */
#pragma once
#include <math.h>
#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FLOAT = 0, FLOAT16 = 1, INT8 = 2, INT32 = 3, UINT8 = 4, BOOL = 12 };
enum { NCHW = 0, ND = 2 };
enum { MAX_RANK = 8, MAX_INPUTS = 3, MAX_OBJECTS = 12 };

/* Sets of dtypes. */
enum {
  FLOATS = 1 << FLOAT,
  INDICES = 1 << INT32,
  BOOLS = 1 << BOOL,
  NUMBERS = FLOATS | INDICES,
  ANY = NUMBERS | BOOLS | 1 << INT8 | 1 << UINT8,
};

/* Only the entry points are exported. */
#pragma GCC visibility push(hidden)

/* faults.c. Each entry point begins with ENTER, to which a `require` that fails comes back. */
extern jmp_buf escape;
#define ENTER_OR(failure) if (setjmp(escape)) return failure; else entered(__func__)
#define ENTER ENTER_OR(100000)
#define ENTER_ACLNN ENTER_OR(161002)
#define require(condition, ...) ((condition) ? (void)0 : fail(__VA_ARGS__))
void entered(const char *function);
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
void note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* handles.c. A handle is a number that is never given out again, so a stale one is always caught. */
typedef const void *Handle;
typedef enum { STREAM, TENSOR, SCALAR, INT_ARRAY, EXECUTOR, MODEL, DESCRIPTION, DATASET, DATA_BUFFER, KINDS } Kind;
Handle create(Kind kind, const void *contents, size_t bytes);
void *find(Kind kind, Handle handle);
void destroy(Kind kind, Handle handle);
void require_none(Kind kind);

#define DESTRUCTOR(name, kind) \
  int name(Handle object) { \
    ENTER; \
    destroy(kind, object); \
    return 0; \
  }

/* life.c */
void require_device(void);

/* memory.c */
void require_on_device(const void *address, size_t bytes);
void require_all_freed(void);

/* tensors.c */
typedef struct {
  int dtype, format, rank;
  int64_t shape[MAX_RANK], strides[MAX_RANK];
  /* The first element, and the memory that all of them lie in. */
  char *data, *storage;
  size_t storage_bytes;
} Tensor;

typedef struct {
  int count;
  int64_t at[2 * MAX_RANK];
} Ints;

typedef struct {
  int dtype;
  double value;
} Scalar;

size_t size_of(int dtype);
double load(int dtype, const void *data, int64_t index);
void store(int dtype, void *data, int64_t index, double value);
int64_t count_between(const Tensor *x, int first_axis, int end_axis);
int64_t count_of(const Tensor *x);
bool is_dense(const Tensor *x);
void expand(Tensor *x, int rank, const int64_t *shape);
void unpack(const Tensor *x, double *elements);
void pack(const Tensor *x, const double *elements);

/* calls.c. The first phase of an operator fills `call`. Its kernel later gets dense doubles, in the workspace. */
typedef struct Call Call;
typedef void Kernel(const Call *call, double *const *in, double *out);
typedef double Formula(const double *x, const double *reals);

struct Call {
  const char *name;
  Kernel *kernel;
  Formula *formula;
  Tensor in[MAX_INPUTS], out;
  int inputs, objects;
  int64_t ints[2 * MAX_RANK];
  double reals[3];
  struct { Kind kind; Handle handle; } used[MAX_OBJECTS];
  double *workspace;
};

extern Call call;
void begin(const char *name);
Tensor *input(Handle tensor, int dtypes);
Tensor *output(Handle tensor, int dtypes);
double scalar(Handle scalar);
const Ints *ints(Handle array, int least, int most);
int axis_of(const Tensor *x, int64_t dim);
void require_shape(const Tensor *x, int rank, const int64_t *shape);
int plan(Kernel *kernel, uint64_t *size, Handle *executor);
int enqueue(const char *name, void *workspace, uint64_t size, Handle executor, Handle stream);
void run(const Call *call);

/* stream.c */
void join_stream(Handle stream, const Call *call);
void require_idle(const void *address, size_t bytes);

#pragma GCC visibility pop

/* Both phases of aclnn<name>. The last argument is an expression that checks the operands and gives the kernel. */
#define UNWRAP(...) __VA_ARGS__
#define OPERATOR(name, parameters, ...) \
  int aclnn##name(void *workspace, uint64_t size, Handle executor, Handle stream) { \
    ENTER_ACLNN; \
    return enqueue(#name, workspace, size, executor, stream); \
  } \
  int aclnn##name##GetWorkspaceSize(UNWRAP parameters, uint64_t *size, Handle *executor) { \
    ENTER_ACLNN; \
    begin(#name); \
    return plan((__VA_ARGS__), size, executor); \
  }
