#include "tools/cli/work/login.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/paths.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/table.h"

static const struct {
    enum common_option option;
    const char *name;
} VARIABLES[] = {
    {COMMON_CONFIG, "BLOCKQ_CONFIG"},
    {COMMON_ADDRESS, "BLOCKQ_ADDRESS"},
    {COMMON_CA, "BLOCKQ_CA"},
    {COMMON_TOKEN_FILE, "BLOCKQ_TOKEN_FILE"},
    {COMMON_CLIENT_CERT, "BLOCKQ_CERT"},
    {COMMON_CLIENT_KEY, "BLOCKQ_KEY"},
    {COMMON_SERVER_NAME, "BLOCKQ_SERVER_NAME"},
    {COMMON_PLAINTEXT, "BLOCKQ_PLAINTEXT"},
};

/* An option also beats some variables of other names, which it no longer would as their equal. */
static void drop_overruled(const struct option_value *common)
{
    bool has_certificate = common[COMMON_CLIENT_CERT].given;
    if (has_certificate || common[COMMON_TOKEN_FILE].given) {
        unsetenv("BLOCKQ_TOKEN");
        unsetenv("BLOCKQ_TOKEN_FILE");
    }
    if (has_certificate || common[COMMON_CA].given) {
        unsetenv("BLOCKQ_PLAINTEXT");
    }
    const char *other_certificate = getenv("BLOCKQ_CERT");
    if (has_certificate && other_certificate != NULL && *other_certificate != '\0') {
        unsetenv("BLOCKQ_KEY");
    }
}

static enum exit_code export_text(const char *name, const char *text)
{
    return setenv(name, text, 1) == 0 ? EXIT_OK : report_no_memory();
}

/* The command may change its folder. Links stay unresolved, as a secret's may be replaced. */
static enum exit_code export_path(const char *name, const char *path)
{
    if (path[0] == '/') {
        return export_text(name, path);
    }
    struct path folder;
    if (getcwd(folder.text, sizeof folder.text) == NULL) {
        return report_failure(EXIT_LOCAL_IO, "cannot find the folder of %s: %s", path,
                              strerror(errno));
    }
    struct path whole;
    struct error error;
    if (path_join(&whole, folder.text, path, &error) != STATUS_OK) {
        return report_failure(EXIT_USAGE, "%s", error.message);
    }
    return export_text(name, whole.text);
}

enum exit_code login_export(const struct option_value *common)
{
    drop_overruled(common);

    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < COUNT_OF(VARIABLES); i++) {
        const struct option_value *value = &common[VARIABLES[i].option];
        enum option_kind kind = COMMON_OPTIONS[VARIABLES[i].option].kind;
        if (value->given && kind == OPTION_PATH) {
            code = export_path(VARIABLES[i].name, value->text);
        } else if (value->given) {
            code = export_text(VARIABLES[i].name, kind == OPTION_FLAG ? "1" : value->text);
        }
    }
    return code;
}
