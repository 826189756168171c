/* For the targets that send HTTP requests. */
#ifndef TESTS_FUZZ_WEB_H
#define TESTS_FUZZ_WEB_H

#include "tests/fuzz/fixture.h"
#include "tests/fuzz/fuzz.h"

/*
 * Serves one connection from an empty store, and returns whether it has logged in. Each request
 * must end. What comes back must be whole responses, whose JSON or XML is valid, and none may
 * report a fault of the broker's own.
 */
bool serve_stream(struct fixture *fixture, struct fragmenter fragmenter, struct slice stream);

#endif
