#include "library.h"

static void copy(const Call *c, double *const *in, double *out) { memcpy(out, in[0], count_of(&c->out) * sizeof *out); }

static void check_copy(Handle to, Handle from) {
  const Tensor *y = output(to, ANY);
  expand(input(from, 1 << y->dtype), y->rank, y->shape);
}

OPERATOR(InplaceCopy, (Handle to, Handle from), check_copy(to, from), copy)

/* `ints` has what goes before each axis. */
static void pad(const Call *c, double *const *in, double *out) {
  const Tensor *x = &c->in[0], *y = &c->out;
  for (int64_t i = 0, count = count_of(y); i < count; i++) out[i] = c->reals[0];
  for (int64_t i = 0, count = count_of(x); i < count; i++) {
    int64_t at = 0, rest = i, stride = 1;
    for (int axis = x->rank - 1; axis >= 0; rest /= x->shape[axis], stride *= y->shape[axis--]) {
      at += (rest % x->shape[axis] + c->ints[axis]) * stride;
    }
    out[at] = in[0][i];
  }
}

static void check_pad(Handle self, Handle amounts, Handle value, Handle out) {
  Tensor padded = *input(self, ANY);
  const Ints *pads = ints(amounts, 2, 2 * padded.rank);
  require(pads->count % 2 == 0, "the pads must come in pairs");
  for (int i = 0, axis = padded.rank - 1; i < pads->count; i += 2, axis--) {
    require(pads->at[i] >= 0 && pads->at[i + 1] >= 0, "negative pads are not implemented");
    call.ints[axis] = pads->at[i];
    padded.shape[axis] += pads->at[i] + pads->at[i + 1];
  }
  call.reals[0] = scalar(value);
  require_shape(output(out, 1 << padded.dtype), padded.rank, padded.shape);
}

OPERATOR(ConstantPadNd, (Handle self, Handle amounts, Handle value, Handle out),
         check_pad(self, amounts, value, out), pad)

static void select_indices(const Call *c, double *const *in, double *out) {
  int axis = c->ints[0];
  int64_t size = c->in[0].shape[axis], inner = count_between(c->in, axis + 1, c->in[0].rank);
  for (int64_t outer = 0; outer < count_between(c->in, 0, axis); outer++) {
    for (int64_t i = 0; i < c->out.shape[axis]; i++, out += inner) {
      require(in[1][i] >= 0 && in[1][i] < size, "the index %g is out of range", in[1][i]);
      memcpy(out, in[0] + (outer * size + (int64_t)in[1][i]) * inner, inner * sizeof *out);
    }
  }
}

static void check_select(Handle self, int64_t dim, Handle index, Handle out) {
  Tensor selected = *input(self, ANY), *indices = input(index, INDICES);
  require(indices->rank == 1 && is_dense(indices), "the indices must be a contiguous vector");
  call.ints[0] = axis_of(&selected, dim);
  selected.shape[call.ints[0]] = indices->shape[0];
  require_shape(output(out, 1 << selected.dtype), selected.rank, selected.shape);
}

OPERATOR(IndexSelect, (Handle self, int64_t dim, Handle index, Handle out),
         check_select(self, dim, index, out), select_indices)
