#include "library.h"

static void map(const Call *c, double *const *in, double *out) {
  for (int64_t i = 0, count = count_of(&c->out); i < count; i++) {
    double x[MAX_INPUTS];
    for (int k = 0; k < c->inputs; k++) x[k] = in[k][i];
    out[i] = c->formula(x, c->reals);
  }
}

enum { SAME = 0 };

/* The inputs so far must broadcast to just the shape of the result, which has one of `dtypes` or that of the last. */
static Kernel *mapping(Formula *formula, Handle out, int dtypes) {
  const Tensor *y = output(out, dtypes == SAME ? 1 << call.in[call.inputs - 1].dtype : dtypes);
  int64_t shape[MAX_RANK];
  for (int axis = 0; axis < y->rank; axis++) shape[axis] = 1;
  for (Tensor *x = call.in; x < call.in + call.inputs; x++) {
    for (int back = 1; back <= x->rank && back <= y->rank; back++) {
      if (x->shape[x->rank - back] > 1) shape[y->rank - back] = x->shape[x->rank - back];
    }
    expand(x, y->rank, y->shape);
  }
  require_shape(y, y->rank, shape);
  call.formula = formula;
  return map;
}

static void pair(Handle self, Handle other, int dtypes) { input(other, 1 << input(self, dtypes)->dtype); }

#define FORMULA(name, result) static double name(const double *x, const double *reals) { return result; }

#define UNARY(name, dtypes, result) \
  FORMULA(name, result) \
  OPERATOR(name, (Handle self, Handle out), input(self, dtypes), mapping(name, out, SAME))

#define BINARY(name, dtypes, gives, result) \
  FORMULA(name, result) \
  OPERATOR(name, (Handle self, Handle other, Handle out), pair(self, other, dtypes), mapping(name, out, gives))

#define SCALED(name, result) \
  FORMULA(name, result) \
  OPERATOR(name, (Handle self, Handle other, Handle alpha, Handle out), \
           pair(self, other, NUMBERS), call.reals[0] = scalar(alpha), mapping(name, out, SAME))

static double larger(double a, double b) { return a > b || isnan(a) ? a : b; }
static double smaller(double a, double b) { return a < b || isnan(a) ? a : b; }

UNARY(Neg, NUMBERS, -x[0])
UNARY(Abs, NUMBERS, fabs(x[0]))
UNARY(Sign, NUMBERS, x[0] > 0 ? 1 : x[0] < 0 ? -1 : x[0])
UNARY(Floor, FLOATS, floor(x[0]))
UNARY(Ceil, FLOATS, ceil(x[0]))
UNARY(Round, FLOATS, nearbyint(x[0]))
UNARY(Sqrt, FLOATS, sqrt(x[0]))
UNARY(Exp, FLOATS, exp(x[0]))
UNARY(Expm1, FLOATS, expm1(x[0]))
UNARY(Log, FLOATS, log(x[0]))
UNARY(Log1p, FLOATS, log1p(x[0]))
UNARY(Sin, FLOATS, sin(x[0]))
UNARY(Cos, FLOATS, cos(x[0]))
UNARY(Tanh, FLOATS, tanh(x[0]))
UNARY(Erf, FLOATS, erf(x[0]))
UNARY(LogicalNot, BOOLS, !x[0])
UNARY(Relu, FLOATS, larger(x[0], 0))
UNARY(Sigmoid, FLOATS, 1 / (1 + exp(-x[0])))
UNARY(Silu, FLOATS, x[0] / (1 + exp(-x[0])))
UNARY(Hardswish, FLOATS, x[0] * smaller(larger(x[0] + 3, 0), 6) / 6)

SCALED(Add, x[0] + reals[0] * x[1])
SCALED(Sub, x[0] - reals[0] * x[1])
BINARY(Div, FLOATS, SAME, x[0] / x[1])
BINARY(FmodTensor, FLOATS, SAME, fmod(x[0], x[1]))
BINARY(PowTensorTensor, FLOATS, SAME, pow(x[0], x[1]))
BINARY(Maximum, NUMBERS, SAME, larger(x[0], x[1]))
BINARY(Minimum, NUMBERS, SAME, smaller(x[0], x[1]))
BINARY(Atan2, FLOATS, SAME, atan2(x[0], x[1]))
BINARY(LogicalAnd, BOOLS, SAME, x[0] && x[1])
BINARY(LogicalOr, BOOLS, SAME, x[0] || x[1])
BINARY(LogicalXor, BOOLS, SAME, x[0] != x[1])
BINARY(EqTensor, ANY, BOOLS, x[0] == x[1])
BINARY(NeTensor, ANY, BOOLS, x[0] != x[1])
BINARY(LtTensor, NUMBERS, BOOLS, x[0] < x[1])
BINARY(LeTensor, NUMBERS, BOOLS, x[0] <= x[1])

FORMULA(times, x[0] * x[1])
/* A double would drop the low bits of the product. */
FORMULA(times_wrapping, (int32_t)((int64_t)x[0] * (int64_t)x[1]))
OPERATOR(Mul, (Handle self, Handle other, Handle out),
         pair(self, other, NUMBERS), mapping(call.in[0].dtype == INT32 ? times_wrapping : times, out, SAME))

FORMULA(choose, x[0] ? x[1] : x[2])
OPERATOR(SWhere, (Handle condition, Handle self, Handle other, Handle out),
         input(condition, BOOLS), pair(self, other, ANY), mapping(choose, out, SAME))

FORMULA(same, x[0])
OPERATOR(Cast, (Handle self, int dtype, Handle out),
         require(input(self, ANY)->dtype != BOOL || is_dense(call.in), "bool must be contiguous"),
         mapping(same, out, 1 << dtype))

FORMULA(clamp, smaller(larger(x[0], reals[0]), reals[1]))
OPERATOR(Clamp, (Handle self, Handle least, Handle most, Handle out),
         input(self, FLOATS), call.reals[0] = scalar(least), call.reals[1] = scalar(most), mapping(clamp, out, SAME))

FORMULA(leaky, x[0] < 0 ? reals[0] * x[0] : x[0])
OPERATOR(LeakyRelu, (Handle self, Handle slope, Handle out),
         input(self, FLOATS), call.reals[0] = scalar(slope), mapping(leaky, out, SAME))

FORMULA(elu, reals[1] * (x[0] > 0 ? x[0] : reals[0] * expm1(reals[2] * x[0])))
OPERATOR(Elu, (Handle self, Handle alpha, Handle scale, Handle input_scale, Handle out),
         input(self, FLOATS), call.reals[0] = scalar(alpha), call.reals[1] = scalar(scale),
         call.reals[2] = scalar(input_scale), mapping(elu, out, SAME))

FORMULA(softplus, reals[0] * x[0] > reals[1] ? x[0] : log1p(exp(reals[0] * x[0])) / reals[0])
OPERATOR(Softplus, (Handle self, Handle beta, Handle threshold, Handle out),
         input(self, FLOATS), call.reals[0] = scalar(beta), call.reals[1] = scalar(threshold),
         mapping(softplus, out, SAME))

FORMULA(gelu, x[0] * erfc(-x[0] * M_SQRT1_2) / 2)
FORMULA(gelu_tanh, x[0] * (1 + tanh(sqrt(M_2_PI) * (x[0] + 0.044715 * pow(x[0], 3)))) / 2)
OPERATOR(GeluV2, (Handle self, int64_t approximate, Handle out),
         require(approximate == 0 || approximate == 1, "approximate is 0 or 1"), input(self, FLOATS),
         mapping(approximate ? gelu_tanh : gelu, out, SAME))
