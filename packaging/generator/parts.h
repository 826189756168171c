/* The parts of the man pages and the completions that come from the programs' own tables. */
#ifndef PACKAGING_GENERATOR_PARTS_H
#define PACKAGING_GENERATOR_PARTS_H

/* Each prints to standard output. These three print roff. */
void man_print_commands(void);
void man_print_common_options(void);
void man_print_settings(void);

/* The branches of the `case` in etc/completions/common.sh. */
void offers_print(void);

#endif
