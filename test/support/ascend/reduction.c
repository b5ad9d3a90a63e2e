/* Reductions, and the operators that work along one axis. */
#include "library.h"

enum { SUM, MEAN, PRODUCT, MAX, MIN };

/* Whether x takes the place of the best so far. NaN beats every number. */
static bool beats(int kind, double x, double best) { return !isnan(best) && !(kind == MAX ? x <= best : x >= best); }

/* The result keeps the reduced axes. */
static void reduce(const Call *c, double *const *in, double *out) {
  const Tensor *x = &c->in[0], *y = &c->out;
  int kind = c->ints[0];
  int64_t count = count_of(x), results = count_of(y);
  for (int64_t i = 0; i < results; i++) out[i] = (double[]){0, 0, 1, -INFINITY, INFINITY}[kind];
  for (int64_t i = 0; i < count; i++) {
    int64_t at = 0, rest = i, stride = 1;
    for (int axis = x->rank - 1; axis >= 0; rest /= x->shape[axis], stride *= y->shape[axis--]) {
      if (y->shape[axis] > 1) at += rest % x->shape[axis] * stride;
    }
    if (kind == SUM || kind == MEAN) out[at] += in[0][i];
    else if (kind == PRODUCT) out[at] *= in[0][i];
    else if (beats(kind, in[0][i], out[at])) out[at] = in[0][i];
  }
  for (int64_t i = 0; kind == MEAN && i < results; i++) out[i] /= count / results;
}

static void check_reduction(int kind, Handle self, const Ints *dims, bool keep, int dtype, Handle out) {
  Tensor reduced = *input(self, FLOATS);
  require(keep, "only keepDim is implemented");
  for (int i = 0; i < dims->count; i++) reduced.shape[axis_of(&reduced, dims->at[i])] = 1;
  require_shape(output(out, 1 << dtype), reduced.rank, reduced.shape);
  call.ints[0] = kind;
}

#define AXES(dims) ints(dims, 1, MAX_RANK)
#define AXIS(dim) (&(Ints){1, {dim}})

OPERATOR(ReduceSum, (Handle self, Handle dims, bool keep, int dtype, Handle out),
         check_reduction(SUM, self, AXES(dims), keep, dtype, out), reduce)
OPERATOR(Mean, (Handle self, Handle dims, bool keep, int dtype, Handle out),
         check_reduction(MEAN, self, AXES(dims), keep, dtype, out), reduce)
OPERATOR(Amax, (Handle self, Handle dims, bool keep, Handle out),
         check_reduction(MAX, self, AXES(dims), keep, FLOAT, out), reduce)
OPERATOR(Amin, (Handle self, Handle dims, bool keep, Handle out),
         check_reduction(MIN, self, AXES(dims), keep, FLOAT, out), reduce)
OPERATOR(ProdDim, (Handle self, int64_t dim, bool keep, int dtype, Handle out),
         check_reduction(PRODUCT, self, AXIS(dim), keep, dtype, out), reduce)

/* A loop over the lines along the axis in ints[1]. Each has `length` elements, `step` apart from `first`. */
#define EACH_LINE(c) \
  int64_t length = c->in[0].shape[c->ints[1]], step = count_between(c->in, c->ints[1] + 1, c->in[0].rank); \
  for (int64_t line = 0, first = 0; line < count_of(c->in) / length; \
       line++, first = line / step * step * length + line % step)

static void locate(const Call *c, double *const *in, double *out) {
  EACH_LINE(c) {
    const double *x = in[0] + first;
    int64_t best = 0;
    for (int64_t i = 1; i < length; i++) best = beats(c->ints[0], x[i * step], x[best * step]) ? i : best;
    out[line] = best;
  }
}

OPERATOR(ArgMax, (Handle self, int64_t dim, bool keep, Handle out),
         check_reduction(MAX, self, AXIS(dim), keep, INT32, out), call.ints[1] = axis_of(call.in, dim), locate)
OPERATOR(ArgMin, (Handle self, int64_t dim, bool keep, Handle out),
         check_reduction(MIN, self, AXIS(dim), keep, INT32, out), call.ints[1] = axis_of(call.in, dim), locate)

static void along(Handle self, int64_t dim, Handle out) {
  const Tensor *x = input(self, FLOATS);
  require_shape(output(out, FLOATS), x->rank, x->shape);
  call.ints[1] = axis_of(x, dim);
}

static void cumsum(const Call *c, double *const *in, double *out) {
  bool exclusive = c->ints[2], reverse = c->ints[3];
  EACH_LINE(c) {
    double sum = 0;
    for (int64_t i = 0; i < length; i++) {
      int64_t at = first + (reverse ? length - 1 - i : i) * step;
      out[at] = exclusive ? sum : sum + in[0][at];
      sum += in[0][at];
    }
  }
}

OPERATOR(CumsumV2, (Handle self, int64_t dim, bool exclusive, bool reverse, Handle out),
         along(self, dim, out), call.ints[2] = exclusive, call.ints[3] = reverse, cumsum)

static void softmax(const Call *c, double *const *in, double *out) {
  bool is_log = c->ints[2];
  EACH_LINE(c) {
    double top = -INFINITY, sum = 0, *x = in[0] + first, *y = out + first;
    for (int64_t i = 0; i < length * step; i += step) top = fmax(top, x[i]);
    for (int64_t i = 0; i < length * step; i += step) sum += exp(x[i] - top);
    for (int64_t i = 0; i < length * step; i += step) y[i] = is_log ? x[i] - top - log(sum) : exp(x[i] - top) / sum;
  }
}

OPERATOR(Softmax, (Handle self, int64_t dim, Handle out), along(self, dim, out), softmax)
OPERATOR(LogSoftmax, (Handle self, int64_t dim, Handle out), along(self, dim, out), call.ints[2] = true, softmax)

static void layer_norm(const Call *c, double *const *in, double *out) {
  int64_t length = count_of(&c->in[1]);
  for (int64_t first = 0; first < count_of(c->in); first += length) {
    double mean = 0, variance = 0, *x = in[0] + first;
    for (int64_t i = 0; i < length; i++) mean += x[i];
    mean /= length;
    for (int64_t i = 0; i < length; i++) variance += pow(x[i] - mean, 2) / length;
    double deviation = sqrt(variance + c->reals[0]);
    for (int64_t i = 0; i < length; i++) out[first + i] = (x[i] - mean) / deviation * in[1][i] + in[2][i];
  }
}

static void check_layer_norm(Handle self, Handle normalized, Handle weight, Handle bias, Handle out) {
  along(self, 0, out);
  const Ints *sizes = ints(normalized, 1, call.in[0].rank);
  const int64_t *last = call.in[0].shape + call.in[0].rank - sizes->count;
  require(!memcmp(sizes->at, last, sizes->count * sizeof *last), "normalizedShape is not the end of the shape");
  require_shape(input(weight, FLOATS), sizes->count, last);
  require_shape(input(bias, FLOATS), sizes->count, last);
}

OPERATOR(LayerNorm, (Handle self, Handle normalized, Handle weight, Handle bias, double epsilon, Handle out,
                     Handle mean, Handle deviation),
         require(!mean && !deviation, "the statistics are not implemented"),
         check_layer_norm(self, normalized, weight, bias, out), call.reals[0] = epsilon, layer_norm)
