# Fails unless the library defines exactly the functions that the header declares.
# Takes HEADER, LIBRARY, NM, and SCOPE, which is nm's option for the symbols that a linker sees.

file(READ ${HEADER} header)
string(REGEX MATCHALL "\n[a-z][a-z0-9_ ]+[ *]blockq_[a-z_]+\\(" declared "${header}")
list(TRANSFORM declared REPLACE "^\n.*[ *](blockq_[a-z_]+)\\($" "\\1")
list(SORT declared)

execute_process(COMMAND ${NM} ${SCOPE} --defined-only ${LIBRARY} OUTPUT_VARIABLE listing)
string(REGEX MATCHALL " [A-Za-z] [^\n]+" defined "${listing}")
list(TRANSFORM defined REPLACE "^ . " "")
list(SORT defined)

if(NOT declared OR NOT declared STREQUAL defined)
    message(FATAL_ERROR "The header declares ${declared}\nbut ${LIBRARY} defines ${defined}")
endif()
