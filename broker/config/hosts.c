#include "broker/config/hosts.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#define LOOPBACK_IPV4 "127.0.0.1"
#define LOOPBACK_IPV6 "::1"

/* The loopback address of a wildcard's family, or NULL if the host is no wildcard. */
static const char *loopback_for_wildcard(const char *host)
{
    struct in_addr ipv4;
    if (inet_pton(AF_INET, host, &ipv4) == 1 && ipv4.s_addr == htonl(INADDR_ANY)) {
        return LOOPBACK_IPV4;
    }
    struct in6_addr ipv6;
    if (inet_pton(AF_INET6, host, &ipv6) == 1 && IN6_IS_ADDR_UNSPECIFIED(&ipv6)) {
        return LOOPBACK_IPV6;
    }
    return NULL;
}

/* Leaves out what no certificate can name, such as a link-local address with its interface. */
static void add(struct hosts *hosts, const char *host)
{
    for (size_t i = 0; i < hosts->count; i++) {
        if (strcasecmp(hosts->names[i], host) == 0) {
            return;
        }
    }
    if (hosts->count < HOSTS_MAX && address_is_host(host)) {
        snprintf(hosts->names[hosts->count++], HOST_SIZE, "%s", host);
    }
}

/* Some clients drop a name's final dot before they check it, and some keep it. */
static void add_given(struct hosts *hosts, const char *host)
{
    add(hosts, host);
    add(hosts, address_without_final_dot(host).text);
}

static void add_interface(struct hosts *hosts, const struct sockaddr *address)
{
    if (address == NULL || (address->sa_family != AF_INET && address->sa_family != AF_INET6)) {
        return;
    }
    socklen_t size =
        address->sa_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
    char host[HOST_SIZE];
    if (getnameinfo(address, size, host, sizeof host, NULL, 0, NI_NUMERICHOST) == 0) {
        add(hosts, host);
    }
}

/* A sandbox may hide either, which is no reason not to start: loopback still works. */
static void add_machine(struct hosts *hosts)
{
    char name[HOST_SIZE] = "";
    if (gethostname(name, sizeof name - 1) == 0) {
        add(hosts, name);
    }

    struct ifaddrs *interfaces = NULL;
    if (getifaddrs(&interfaces) == 0) {
        for (const struct ifaddrs *each = interfaces; each != NULL; each = each->ifa_next) {
            add_interface(hosts, each->ifa_addr);
        }
        freeifaddrs(interfaces);
    }
}

void hosts_list(struct hosts *hosts, const char *listen_host, const char *extra)
{
    hosts->count = 0;
    add(hosts, "localhost");
    add(hosts, LOOPBACK_IPV4);
    add(hosts, LOOPBACK_IPV6);
    add_given(hosts, extra);
    hosts_add_listener(hosts, listen_host);
}

void hosts_add_listener(struct hosts *hosts, const char *listen_host)
{
    if (loopback_for_wildcard(listen_host) != NULL) {
        add_machine(hosts);
    } else {
        add_given(hosts, listen_host);
    }
}

const char *hosts_local(const char *listen_host)
{
    const char *loopback = loopback_for_wildcard(listen_host);
    return loopback != NULL ? loopback : listen_host;
}
