/*
 * Posts each record to its customer's path on a server, until it is stopped:
 *
 *     blockq set webhooks rate-limit=100 max-deliveries=10
 *     blockq push webhooks --group-by customer < events.ndjson
 *     webhooks webhooks HOST PORT
 *
 * The customer is the record's group. So each gets its events in order, they all take turns, and
 * one that is slow or down holds up no other. Start as many senders as you like: the rate limit is
 * for all together. To stay short this one speaks plain HTTP; yours would use libcurl in post().
 */
#include <blockq.h>
#include <netdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define POSTS_AT_ONCE   8
#define TIMEOUT_SECONDS 10
#define SNOOZE_MS       250

#define LINE_SIZE 128
#define DECIMAL   10

enum {
    HTTP_OK = 200,
    HTTP_REDIRECT = 300,
    HTTP_TOO_MANY_REQUESTS = 429,
};

struct server {
    const char *host;
    struct addrinfo *address;
};

/* NULL if the server cannot be reached. */
static FILE *connect_to(const struct addrinfo *address)
{
    int fd = socket(address->ai_family, SOCK_STREAM, 0);
    if (fd < 0) {
        return NULL;
    }
    struct timeval timeout = {.tv_sec = TIMEOUT_SECONDS};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);

    FILE *stream =
        connect(fd, address->ai_addr, address->ai_addrlen) == 0 ? fdopen(fd, "r+") : NULL;
    if (stream == NULL) {
        close(fd);
    }
    return stream;
}

/* Returns the HTTP status, or 0 if there was no answer. */
static long post(const struct server *server, blockq_job *job)
{
    FILE *stream = connect_to(server->address);
    if (stream == NULL) {
        return 0;
    }

    /* A group may be any bytes, so they are escaped. */
    size_t size = 0;
    const char *customer = blockq_job_group(job, &size);
    fputs("POST /", stream);
    for (size_t i = 0; i < size; i++) {
        fprintf(stream, "%%%02X", (unsigned char)customer[i]);
    }

    /* After a crash an event may be sent twice. By its id, the receiver can tell. */
    const char *event = blockq_job_record(job, &size);
    fprintf(stream, " HTTP/1.0\r\nHost: %s\r\nWebhook-Id: %s\r\nContent-Length: %zu\r\n\r\n",
            server->host, blockq_job_id(job), size);
    fwrite(event, 1, size, stream);

    char line[LINE_SIZE];
    bool has_answer = fflush(stream) == 0 && fgets(line, sizeof line, stream) != NULL;
    fclose(stream);
    return has_answer ? strtol(line + strcspn(line, " "), NULL, DECIMAL) : 0;
}

static blockq_outcome deliver(void *server, blockq_job *job)
{
    long status = post(server, job);
    if (status >= HTTP_OK && status < HTTP_REDIRECT) {
        return BLOCKQ_OUTCOME_DONE;
    }

    /* A snooze uses up no attempt. The customer's later events wait for this one. */
    if (status == HTTP_TOO_MANY_REQUESTS) {
        blockq_job_set_delay(job, SNOOZE_MS);
        return BLOCKQ_OUTCOME_RELEASE;
    }

    /* They also wait for its retries, until it succeeds or goes to the dead letters. */
    char reason[LINE_SIZE] = "no answer";
    if (status != 0) {
        snprintf(reason, sizeof reason, "HTTP status %ld", status);
    }
    blockq_job_set_reason(job, reason);
    return BLOCKQ_OUTCOME_RETRY;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("Usage: webhooks QUEUE HOST PORT\n", stderr);
        return EXIT_FAILURE;
    }
    struct server server = {.host = argv[2]};
    int error = getaddrinfo(server.host, argv[3], NULL, &server.address);
    if (error != 0) {
        fprintf(stderr, "cannot find the server: %s\n", gai_strerror(error));
        return EXIT_FAILURE;
    }
    signal(SIGPIPE, SIG_IGN);

    int result = EXIT_FAILURE;
    blockq_client *client = blockq_client_new();
    blockq_worker *worker = client == NULL ? NULL : blockq_worker_new(client, argv[1]);
    if (worker == NULL) {
        fputs("out of memory\n", stderr);
    } else if (blockq_worker_set_number(worker, BLOCKQ_WORKER_CONCURRENCY, POSTS_AT_ONCE) !=
                   BLOCKQ_OK ||
               blockq_worker_run(worker, deliver, &server) != BLOCKQ_OK) {
        fprintf(stderr, "%s\n", blockq_worker_message(worker));
    } else {
        result = EXIT_SUCCESS;
    }

    blockq_worker_free(worker);
    blockq_client_free(client);
    freeaddrinfo(server.address);
    return result;
}
