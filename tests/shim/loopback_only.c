/*
 * Preloaded into the browser, this keeps its sockets on loopback. No flag stops it from probing for
 * a route to a public IPv6 address.
 */
#include <errno.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_local(__CONST_SOCKADDR_ARG address)
{
    switch (address.__sockaddr__->sa_family) {
    case AF_INET:
        return ntohl(address.__sockaddr_in__->sin_addr.s_addr) >> IN_CLASSA_NSHIFT ==
               IN_LOOPBACKNET;
    case AF_INET6:
        return IN6_IS_ADDR_LOOPBACK(&address.__sockaddr_in6__->sin6_addr);
    default:
        return true;
    }
}

__attribute__((visibility("default"))) int connect(int fd, __CONST_SOCKADDR_ARG addr, socklen_t len)
{
    if (!is_local(addr)) {
        errno = ENETUNREACH;
        return -1;
    }
    return (int)syscall(SYS_connect, fd, addr.__sockaddr__, len);
}
