/* One stream. Its work waits until it is synchronised, and that waits while the file ACL_TEST_STALL exists. */
#include <unistd.h>
#include "library.h"

static Call *queue;
static size_t waiting, capacity;

void join_stream(Handle stream, const Call *next) {
  find(STREAM, stream);
  if (waiting == capacity) queue = realloc(queue, (capacity = 2 * capacity + 64) * sizeof *queue);
  queue[waiting++] = *next;
}

static bool touches(const Tensor *x, const char *address, size_t bytes) {
  return x->storage < address + bytes && address < x->storage + x->storage_bytes;
}

void require_idle(const void *address, size_t bytes) {
  for (const Call *c = queue; c < queue + waiting; c++) {
    bool is_busy = touches(&c->out, address, bytes) || c->workspace == address;
    for (int i = 0; i < c->inputs; i++) is_busy |= touches(&c->in[i], address, bytes);
    require(!is_busy, "aclnn%s still uses this memory; synchronise the stream first", c->name);
  }
}

int aclrtCreateStream(Handle *stream) {
  ENTER;
  require_device();
  *stream = create(STREAM, "", 1);
  return 0;
}

int aclrtSynchronizeStream(Handle stream) {
  ENTER;
  require_device();
  find(STREAM, stream);
  const char *stall = getenv("ACL_TEST_STALL");
  if (stall && !access(stall, F_OK)) note("stall %d", getpid());
  while (stall && !access(stall, F_OK)) usleep(20000);
  size_t count = waiting;
  waiting = 0;
  for (size_t i = 0; i < count; i++) run(&queue[i]);
  return 0;
}

int aclrtDestroyStream(Handle stream) {
  ENTER;
  require_device();
  require(!waiting, "the stream still has work; synchronise it first");
  destroy(STREAM, stream);
  return 0;
}
