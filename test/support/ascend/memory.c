/* The device's memory, of which there are ACL_TEST_MEMORY bytes, or any number. */
#include "library.h"

enum { TO_DEVICE = 1, TO_HOST, ON_DEVICE };

typedef struct Allocation {
  char *start;
  size_t bytes;
  struct Allocation *next;
} Allocation;

static Allocation *allocations;
static size_t used;

static Allocation *holder_of(const char *address) {
  Allocation *a = allocations;
  while (a && (address < a->start || address >= a->start + a->bytes)) a = a->next;
  return a;
}

void require_on_device(const void *address, size_t bytes) {
  const Allocation *a = holder_of(address);
  require(a, "the address is not in device memory");
  require((const char *)address + bytes <= a->start + a->bytes, "%zu bytes reach beyond their allocation", bytes);
}

void require_all_freed(void) { require(!used, "leaked: %zu bytes of device memory", used); }

int aclrtMalloc(void **address, size_t bytes, int policy) {
  ENTER_OR(207001);
  require_device();
  require(bytes, "the size is zero");
  require(policy >= 0 && policy <= 2, "%d is no policy", policy);
  const char *limit = getenv("ACL_TEST_MEMORY");
  require(!limit || used + bytes <= strtoull(limit, NULL, 10), "out of device memory");
  Allocation *a = malloc(sizeof *a);
  *a = (Allocation){aligned_alloc(64, (bytes + 63) / 64 * 64), bytes, allocations};
  /* What is read before it is written is NaN. */
  *address = memset(a->start, 0xff, bytes);
  allocations = a;
  used += bytes;
  note("holding %zu", used);
  return 0;
}

int aclrtFree(void *address) {
  ENTER;
  require_device();
  Allocation **link = &allocations;
  while (*link && (*link)->start != address) link = &(*link)->next;
  Allocation *a = *link;
  require(a, "the address did not come from aclrtMalloc, or has been freed");
  require_idle(a->start, a->bytes);
  *link = a->next;
  used -= a->bytes;
  note("holding %zu", used);
  free(a->start);
  free(a);
  return 0;
}

static void require_side(const void *address, size_t bytes, bool is_on_device) {
  if (!is_on_device) return require(address && !holder_of(address), "the address is not in host memory");
  require_on_device(address, bytes);
  require_idle(address, bytes);
}

int aclrtMemcpy(void *to, size_t room, const void *from, size_t bytes, int kind) {
  ENTER;
  require_device();
  require(kind >= TO_DEVICE && kind <= ON_DEVICE, "%d is no kind of copy", kind);
  require(bytes && bytes <= room, "%zu bytes cannot be copied into %zu", bytes, room);
  require_side(to, room, kind != TO_HOST);
  require_side(from, bytes, kind != TO_DEVICE);
  memcpy(to, from, bytes);
  note("%s %zu", kind == TO_DEVICE ? "upload" : kind == TO_HOST ? "download" : "copy", bytes);
  return 0;
}
