/*
 * Preloaded into a peer. It appends each change to the files under $RECORDED_ROOT to ROOT.trace,
 * whoever makes it: Node, or LevelDB. While ROOT.fault holds "ERRNO CALL GLOB LASTS", such a call
 * on a matching path fails, and the file is removed unless LASTS is 1.
 * An ERRNO of 0 kills the process instead.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))({ \
  static void *found; \
  found ? found : (found = dlsym(RTLD_NEXT, #name)); \
}))
#define MAX_FILES 4096
/* A sync does nothing but take this long, since the trace says what is durable. */
#define SYNC_MICROSECONDS 1000

/* trace.ts has the same list. */
enum kind { CREATE, MKDIR, RENAME, REMOVE, WRITE, TRUNCATE, SYNC, SYNCED, SYNC_FAILED };

static struct { char *path; dev_t device; ino_t inode; FILE *stream; } files[MAX_FILES];
/* Held from each call until its record is written, so the trace has the calls in order. */
static pthread_mutex_t order = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static const char *root;
static char fault_path[PATH_MAX];
static int trace;

__attribute__((constructor)) static void start(void) {
  char path[PATH_MAX];
  if (!(root = getenv("RECORDED_ROOT"))) return;
  snprintf(fault_path, sizeof fault_path, "%s.fault", root);
  snprintf(path, sizeof path, "%s.trace", root);
  trace = REAL(open64)(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
  if (trace < 0) abort();
}

/* LevelDB's LOG is prose for people, which nothing reads back. */
static int is_recorded(const char *path) {
  if (!root || strncmp(path, root, strlen(root)) != 0) return 0;
  char next = path[strlen(root)];
  return (next == '/' || next == 0) && fnmatch("*/LOG*", path + strlen(root), 0) != 0;
}

/* libuv closes files by a raw system call, so a number may since have gone to something else. */
static int is_open(int fd) {
  struct stat now;
  if (fd < 0 || fd >= MAX_FILES || !files[fd].path || fstat(fd, &now) != 0) return 0;
  return now.st_dev == files[fd].device && now.st_ino == files[fd].inode;
}

static void record(enum kind kind, ino_t inode, off_t at, const char *path, const void *data,
                   size_t length) {
  path += strlen(root);
  uint64_t head[] = {kind, inode, at, strlen(path), length};
  struct iovec parts[] = {{head, sizeof head}, {(void *)path, head[3]}, {(void *)data, length}};
  if (REAL(writev)(trace, parts, 3) != (ssize_t)(sizeof head + head[3] + length)) abort();
}

static ino_t inode_of(const char *path) {
  struct stat found;
  return stat(path, &found) == 0 ? found.st_ino : 0;
}

/* Takes the lock, and says whether the call is to fail. */
static int enter(const char *call, const char *path) {
  char wanted[16], glob[256];
  int code, lasts;
  pthread_mutex_lock(&order);
  FILE *file = REAL(fopen64)(fault_path, "r");
  if (!file) return 0;
  int fields = fscanf(file, "%d %15s %255s %d", &code, wanted, glob, &lasts);
  fclose(file);
  if (fields != 4 || strcmp(call, wanted) != 0 || fnmatch(glob, path, 0) != 0) return 0;
  if (!lasts) REAL(unlink)(fault_path);
  if (code == 0) raise(SIGKILL);
  errno = code;
  return 1;
}

static ssize_t leave(ssize_t result) {
  pthread_mutex_unlock(&order);
  return result;
}

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  mode_t mode = va_arg(rest, mode_t);
  va_end(rest);
  if (!is_recorded(path)) return REAL(open64)(path, flags, mode);
  if (enter(flags & O_CREAT ? "create" : "open", path)) return leave(-1);
  int is_new = inode_of(path) == 0;
  int fd = REAL(open64)(path, flags, mode);
  struct stat made;
  if (fd < 0) return leave(fd);
  if (fd >= MAX_FILES || fstat(fd, &made) != 0) abort();
  free(files[fd].path);
  files[fd].path = strdup(path);
  files[fd].device = made.st_dev;
  files[fd].inode = made.st_ino;
  if (is_new) record(CREATE, made.st_ino, 0, path, NULL, 0);
  else if (flags & O_TRUNC) record(TRUNCATE, made.st_ino, 0, path, NULL, 0);
  return leave(fd);
}

/* At the file's own position if `at` is negative. A write that fails gets half way first. */
static ssize_t put(int fd, const void *data, size_t length, off_t at) {
  int code = enter("write", files[fd].path) ? errno : 0;
  if (code) length /= 2;
  ssize_t count = at < 0 ? REAL(write)(fd, data, length) : REAL(pwrite64)(fd, data, length, at);
  if (count > 0) {
    if (at < 0) at = lseek(fd, 0, SEEK_CUR) - count;
    record(WRITE, files[fd].inode, at, files[fd].path, data, count);
  }
  if (code) errno = code;
  return leave(code ? -1 : count);
}

static ssize_t put_all(int fd, const struct iovec *parts, int count, off_t at) {
  ssize_t total = 0;
  for (int i = 0; i < count; i++) {
    ssize_t done = put(fd, parts[i].iov_base, parts[i].iov_len, at < 0 ? at : at + total);
    if (done < 0) return done;
    total += done;
    if ((size_t)done < parts[i].iov_len) break;
  }
  return total;
}

ssize_t write(int fd, const void *data, size_t length) {
  return is_open(fd) ? put(fd, data, length, -1) : REAL(write)(fd, data, length);
}

ssize_t pwrite64(int fd, const void *data, size_t length, off64_t at) {
  return is_open(fd) ? put(fd, data, length, at) : REAL(pwrite64)(fd, data, length, at);
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
  return is_open(fd) ? put_all(fd, parts, count, -1) : REAL(writev)(fd, parts, count);
}

ssize_t pwritev64(int fd, const struct iovec *parts, int count, off64_t at) {
  return is_open(fd) ? put_all(fd, parts, count, at) : REAL(pwritev64)(fd, parts, count, at);
}

int ftruncate64(int fd, off64_t size) {
  if (!is_open(fd)) return REAL(ftruncate64)(fd, size);
  if (enter("truncate", files[fd].path) || REAL(ftruncate64)(fd, size) != 0) return leave(-1);
  record(TRUNCATE, files[fd].inode, size, files[fd].path, NULL, 0);
  return leave(0);
}

/* It covers what came before it began. The thread's id ties its two records together. */
static int sync_file(int fd) {
  int code = enter("sync", files[fd].path) ? errno : 0;
  record(SYNC, files[fd].inode, gettid(), files[fd].path, NULL, 0);
  pthread_mutex_unlock(&order);
  usleep(SYNC_MICROSECONDS);
  pthread_mutex_lock(&order);
  record(code ? SYNC_FAILED : SYNCED, files[fd].inode, gettid(), files[fd].path, NULL, 0);
  errno = code;
  return leave(code ? -1 : 0);
}

int fsync(int fd) { return is_open(fd) ? sync_file(fd) : REAL(fsync)(fd); }

int fdatasync(int fd) { return is_open(fd) ? sync_file(fd) : REAL(fdatasync)(fd); }

int mkdir(const char *path, mode_t mode) {
  if (!is_recorded(path)) return REAL(mkdir)(path, mode);
  if (enter("mkdir", path) || REAL(mkdir)(path, mode) != 0) return leave(-1);
  record(MKDIR, inode_of(path), 0, path, NULL, 0);
  return leave(0);
}

int rename(const char *from, const char *to) {
  if (!is_recorded(from)) return REAL(rename)(from, to);
  if (enter("rename", to) || REAL(rename)(from, to) != 0) return leave(-1);
  record(RENAME, 0, 0, from, to + strlen(root), strlen(to) - strlen(root));
  return leave(0);
}

static int remove_by(int (*real)(const char *), const char *path) {
  if (!is_recorded(path)) return real(path);
  if (enter("remove", path) || real(path) != 0) return leave(-1);
  record(REMOVE, 0, 0, path, NULL, 0);
  return leave(0);
}

int unlink(const char *path) { return remove_by(REAL(unlink), path); }

int rmdir(const char *path) { return remove_by(REAL(rmdir), path); }

/* LevelDB writes through stdio, whose own system calls cannot be replaced. Its streams can. */
static ssize_t write_stream(void *fd, const char *data, size_t length) {
  ssize_t count = put((intptr_t)fd, data, length, -1);
  return count < 0 ? 0 : count;
}

static int close_stream(void *fd) {
  files[(intptr_t)fd].stream = NULL;
  return close((intptr_t)fd);
}

FILE *fopen64(const char *path, const char *mode) {
  if (!is_recorded(path) || mode[0] == 'r') return REAL(fopen64)(path, mode);
  intptr_t fd = open64(path, O_WRONLY | O_CREAT | (mode[0] == 'a' ? O_APPEND : O_TRUNC), 0666);
  if (fd < 0) return NULL;
  cookie_io_functions_t calls = {.write = write_stream, .close = close_stream};
  return files[fd].stream = fopencookie((void *)fd, "w", calls);
}

int fileno(FILE *stream) {
  for (int fd = 0; fd < MAX_FILES; fd++) if (files[fd].stream == stream) return fd;
  return REAL(fileno)(stream);
}
