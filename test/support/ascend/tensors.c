/* Tensors, scalars and lists of integers, and the elements of a strided tensor. */
#include "library.h"

size_t size_of(int dtype) {
  require(dtype >= 0 && dtype <= BOOL && (ANY | 1 << FLOAT16) >> dtype & 1, "the data type %d is not supported", dtype);
  return dtype == FLOAT || dtype == INT32 ? 4 : dtype == FLOAT16 ? 2 : 1;
}

double load(int dtype, const void *data, int64_t index) {
  switch (dtype) {
    case FLOAT: return ((const float *)data)[index];
    case FLOAT16: return ((const _Float16 *)data)[index];
    case INT32: return ((const int32_t *)data)[index];
    case INT8: return ((const int8_t *)data)[index];
    default: return ((const uint8_t *)data)[index];
  }
}

void store(int dtype, void *data, int64_t index, double value) {
  switch (dtype) {
    case FLOAT: ((float *)data)[index] = value; break;
    case FLOAT16: ((_Float16 *)data)[index] = value; break;
    case INT32: ((uint32_t *)data)[index] = (int64_t)value; break;
    case BOOL: ((uint8_t *)data)[index] = value != 0; break;
    default: ((uint8_t *)data)[index] = (int64_t)value;
  }
}

int64_t count_between(const Tensor *x, int first_axis, int end_axis) {
  int64_t count = 1;
  for (int axis = first_axis; axis < end_axis; axis++) count *= x->shape[axis];
  return count;
}

int64_t count_of(const Tensor *x) { return count_between(x, 0, x->rank); }

bool is_dense(const Tensor *x) {
  for (int axis = 0; axis < x->rank; axis++) {
    if (x->shape[axis] > 1 && x->strides[axis] != count_between(x, axis + 1, x->rank)) return false;
  }
  return true;
}

void expand(Tensor *x, int rank, const int64_t *shape) {
  require(x->rank <= rank, "an operand has more axes than the result");
  for (int axis = rank - 1, own = x->rank - 1; axis >= 0; axis--, own--) {
    bool repeats = own < 0 || x->shape[own] == 1;
    require(repeats || x->shape[own] == shape[axis], "an operand does not broadcast to the result");
    x->strides[axis] = repeats ? 0 : x->strides[own];
    x->shape[axis] = shape[axis];
  }
  x->rank = rank;
}

/* Moves on to the next element in row-major order, and gives its place. */
static int64_t advance(const Tensor *x, int64_t *position, int64_t place) {
  for (int axis = x->rank - 1; axis >= 0; axis--) {
    if (++position[axis] < x->shape[axis]) return place + x->strides[axis];
    place -= (x->shape[axis] - 1) * x->strides[axis];
    position[axis] = 0;
  }
  return place;
}

void unpack(const Tensor *x, double *elements) {
  int64_t position[MAX_RANK] = {0}, count = count_of(x);
  for (int64_t i = 0, at = 0; i < count; i++, at = advance(x, position, at)) elements[i] = load(x->dtype, x->data, at);
}

void pack(const Tensor *x, const double *elements) {
  int64_t position[MAX_RANK] = {0}, count = count_of(x);
  for (int64_t i = 0, at = 0; i < count; i++, at = advance(x, position, at)) store(x->dtype, x->data, at, elements[i]);
}

Handle aclCreateTensor(const int64_t *shape, uint64_t rank, int dtype, const int64_t *strides, int64_t offset,
                       int format, const int64_t *storage_shape, uint64_t storage_rank, void *storage) {
  ENTER_OR(NULL);
  require(rank >= 1 && rank <= MAX_RANK, "a tensor has 1 to 8 axes");
  require(format == ND || (format == NCHW && rank == 4), "the format %d does not suit the tensor", format);
  Tensor x = {dtype, format, rank, .data = (char *)storage + offset * size_of(dtype), .storage = storage};
  int64_t last = offset, stored = 1;
  for (int axis = 0; axis < x.rank; axis++) {
    require(shape[axis] > 0 && strides[axis] >= 0, "sizes must be positive, and strides not negative");
    x.shape[axis] = shape[axis];
    x.strides[axis] = strides[axis];
    last += (shape[axis] - 1) * strides[axis];
  }
  for (uint64_t axis = 0; axis < storage_rank; axis++) stored *= storage_shape[axis];
  require(offset >= 0 && last < stored, "the view reaches beyond its storage");
  x.storage_bytes = stored * size_of(dtype);
  require_on_device(storage, x.storage_bytes);
  require((uintptr_t)storage % 64 == 0, "the storage is not aligned to 64 bytes");
  return create(TENSOR, &x, sizeof x);
}

Handle aclCreateScalar(void *value, int dtype) {
  ENTER_OR(NULL);
  size_of(dtype);
  return create(SCALAR, &(Scalar){dtype, load(dtype, value, 0)}, sizeof(Scalar));
}

Handle aclCreateIntArray(const int64_t *values, uint64_t count) {
  ENTER_OR(NULL);
  require(count <= 2 * MAX_RANK, "the list is too long");
  Ints list = {.count = count};
  memcpy(list.at, values, count * sizeof *values);
  return create(INT_ARRAY, &list, sizeof list);
}

DESTRUCTOR(aclDestroyTensor, TENSOR)
DESTRUCTOR(aclDestroyScalar, SCALAR)
DESTRUCTOR(aclDestroyIntArray, INT_ARRAY)
