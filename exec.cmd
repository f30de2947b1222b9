@rem `npm start` begins with exec, so that on POSIX a signal to npm reaches the cluster and not a shell.
@rem Windows has no such command, finds this file instead, and sends Ctrl-C to every process anyway.
@%*
