#include "library.h"

static void multiply(const Call *c, double *const *in, double *out) {
  int rank = c->out.rank;
  int64_t rows = c->out.shape[rank - 2], columns = c->out.shape[rank - 1], depth = c->in[0].shape[rank - 1];
  memset(out, 0, count_of(&c->out) * sizeof *out);
  for (int64_t row = 0; row < count_of(&c->out) / columns; row++) {
    const double *a = in[0] + row * depth, *b = in[1] + row / rows * depth * columns;
    for (int64_t k = 0; k < depth; k++) {
      for (int64_t j = 0; j < columns; j++) out[row * columns + j] += a[k] * b[k * columns + j];
    }
  }
}

/* Gives a factor the batch axes of the result. */
static void expand_batch(Tensor *x, const Tensor *y, int64_t rows, int64_t columns) {
  require(x->shape[x->rank - 2] == rows && x->shape[x->rank - 1] == columns, "the matrices do not fit together");
  Tensor wanted = *y;
  wanted.shape[y->rank - 2] = rows;
  wanted.shape[y->rank - 1] = columns;
  expand(x, y->rank, wanted.shape);
}

static void check(Handle self, Handle other, Handle out, int8_t math) {
  Tensor *a = input(self, FLOATS), *b = input(other, FLOATS), *y = output(out, FLOATS);
  require(math == 0, "only KEEP_DTYPE is implemented");
  require(a->rank >= 2 && b->rank >= 2 && y->rank >= 2 && y->rank <= 6, "the tensors must have 2 to 6 axes");
  int64_t depth = a->shape[a->rank - 1];
  expand_batch(a, y, y->shape[y->rank - 2], depth);
  expand_batch(b, y, depth, y->shape[y->rank - 1]);
}

OPERATOR(Matmul, (Handle self, Handle other, Handle out, int8_t math), check(self, other, out, math), multiply)
