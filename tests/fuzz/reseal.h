/* Gives a changed segment sound checksums again, so that its readers get past them. */
#ifndef TESTS_FUZZ_RESEAL_H
#define TESTS_FUZZ_RESEAL_H

#include <stddef.h>

/* It seals the head, and every record that the head and the leaves lead to. */
void reseal_segment(char *bytes, size_t size);

#endif
