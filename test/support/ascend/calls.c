/* The two phases that all operators have. */
#include "library.h"

Call call;

void begin(const char *name) {
  require_device();
  call = (Call){.name = name};
}

static void *use(Kind kind, Handle handle) {
  call.used[call.objects].kind = kind;
  call.used[call.objects++].handle = handle;
  return find(kind, handle);
}

static Tensor *take(Tensor *slot, Handle tensor, int dtypes) {
  *slot = *(Tensor *)use(TENSOR, tensor);
  require(dtypes >> slot->dtype & 1, "the data type %d is not supported here", slot->dtype);
  return slot;
}

Tensor *input(Handle tensor, int dtypes) { return take(&call.in[call.inputs++], tensor, dtypes); }

Tensor *output(Handle tensor, int dtypes) { return take(&call.out, tensor, dtypes); }

double scalar(Handle handle) {
  const Scalar *s = use(SCALAR, handle);
  require(s->dtype == call.in[0].dtype, "the scalar and the tensor differ in data type");
  return s->value;
}

const Ints *ints(Handle array, int least, int most) {
  const Ints *list = use(INT_ARRAY, array);
  require(list->count >= least && list->count <= most, "a list has %d entries, not %d to %d", list->count, least, most);
  return list;
}

int axis_of(const Tensor *x, int64_t dim) {
  require(dim >= -x->rank && dim < x->rank, "there is no axis %ld", dim);
  return dim < 0 ? dim + x->rank : dim;
}

void require_shape(const Tensor *x, int rank, const int64_t *shape) {
  require(x->rank == rank && !memcmp(x->shape, shape, rank * sizeof *shape), "a tensor has the wrong shape");
}

static uint64_t workspace_of(const Call *c) {
  uint64_t count = count_of(&c->out);
  for (int i = 0; i < c->inputs; i++) count += count_of(&c->in[i]);
  return count * sizeof(double);
}

int plan(Kernel *kernel, uint64_t *size, Handle *executor) {
  const Tensor *y = &call.out;
  require(is_dense(y) || !strcmp(call.name, "InplaceCopy"), "the result must be contiguous");
  for (const Tensor *x = call.in; x < call.in + call.inputs; x++) {
    bool is_apart = x->storage + x->storage_bytes <= y->storage || y->storage + y->storage_bytes <= x->storage;
    require(is_apart, "the result overlaps an operand");
  }
  call.kernel = kernel;
  *size = workspace_of(&call);
  *executor = create(EXECUTOR, &call, sizeof call);
  return 0;
}

int enqueue(const char *name, void *workspace, uint64_t size, Handle executor, Handle stream) {
  require_device();
  Call *c = find(EXECUTOR, executor);
  require(!strcmp(c->name, name), "the executor belongs to aclnn%s", c->name);
  require(size >= workspace_of(c), "the workspace is too small");
  require_on_device(workspace, size);
  for (int i = 0; i < c->objects; i++) find(c->used[i].kind, c->used[i].handle);
  for (int i = 0; i < c->inputs; i++) require_on_device(c->in[i].storage, c->in[i].storage_bytes);
  require_on_device(c->out.storage, c->out.storage_bytes);
  c->workspace = workspace;
  join_stream(stream, c);
  destroy(EXECUTOR, executor);
  note("launch %s", name);
  return 0;
}

void run(const Call *c) {
  double *in[MAX_INPUTS], *next = c->workspace;
  for (int i = 0; i < c->inputs; next += count_of(&c->in[i++])) unpack(&c->in[i], in[i] = next);
  c->kernel(c, in, next);
  pack(&c->out, next);
}
