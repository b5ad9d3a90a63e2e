/* Refusals, and the log of what happened, which goes to the file that ACL_TEST_LOG names. */
#include <stdarg.h>
#include "library.h"

jmp_buf escape;
static const char *current;
static char message[400];
static bool is_unread;

void entered(const char *function) { current = function; }

void note(const char *format, ...) {
  const char *path = getenv("ACL_TEST_LOG");
  FILE *log = path ? fopen(path, "a") : NULL;
  if (!log) return;
  va_list args;
  va_start(args, format);
  vfprintf(log, format, args);
  va_end(args);
  fputc('\n', log);
  fclose(log);
}

void fail(const char *format, ...) {
  va_list args;
  va_start(args, format);
  vsnprintf(message, sizeof message, format, args);
  va_end(args);
  is_unread = true;
  note("fault %s: %s", current, message);
  longjmp(escape, 1);
}

const char *aclGetRecentErrMsg(void) {
  const char *recent = is_unread ? message : NULL;
  is_unread = false;
  return recent;
}
