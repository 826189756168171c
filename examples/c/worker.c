/*
 * Counts the lines of each file that a record names, until it is stopped: worker QUEUE
 *
 * The library leases only what it will start soon, acks or nacks each record, and extends the lease
 * meanwhile. In a group, or in strict order, it runs no record after a failed one.
 */
#include <blockq.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static blockq_outcome fail(blockq_job *job, int error)
{
    blockq_job_set_reason(job, strerror(error));

    /* A missing file is hopeless, and goes to the dead letters. Any other failure may pass. */
    return error == ENOENT ? BLOCKQ_OUTCOME_DEAD : BLOCKQ_OUTCOME_RETRY;
}

static blockq_outcome count_lines(void *out, blockq_job *job)
{
    const char *path = blockq_job_record(job, NULL);
    FILE *file = fopen(path, "r");
    if (file == NULL) {
        return fail(job, errno);
    }

    /* Long work can end early once the record is another worker's. */
    size_t lines = 0;
    int byte = 0;
    while (!blockq_job_is_lost(job) && (byte = getc(file)) != EOF) {
        lines += byte == '\n';
    }
    int error = ferror(file) ? errno : 0;
    fclose(file);
    if (error != 0) {
        return fail(job, error);
    }
    if (blockq_job_is_lost(job)) {
        return BLOCKQ_OUTCOME_RETRY;
    }

    /* The result first, and then the ack: a crash between the two repeats work, but loses none. */
    if (fprintf(out, "%zu %s\n", lines, path) < 0 || fflush(out) != 0) {
        return fail(job, errno);
    }
    return BLOCKQ_OUTCOME_DONE;
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("Usage: worker QUEUE\n", stderr);
        return EXIT_FAILURE;
    }

    int result = EXIT_FAILURE;
    blockq_client *client = blockq_client_new();
    blockq_worker *worker = client == NULL ? NULL : blockq_worker_new(client, argv[1]);
    if (worker == NULL) {
        fputs("out of memory\n", stderr);
    } else if (blockq_worker_run(worker, count_lines, stdout) != BLOCKQ_OK) {
        fprintf(stderr, "%s\n", blockq_worker_message(worker));
    } else {
        result = EXIT_SUCCESS;
    }

    blockq_worker_free(worker);
    blockq_client_free(client);
    return result;
}
