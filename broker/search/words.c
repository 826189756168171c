#include "broker/search/words.h"

#include <limits.h>
#include <unicode/uchar.h>
#include <unicode/unorm2.h>
#include <unicode/uscript.h>
#include <unicode/ustring.h>

#include "broker/search/inquiry.h"
#include "common/text.h"

/* Of a longer word, which no query could hold, the start is indexed. */
#define WORD_BYTES_MAX QUERY_BYTES_MAX

/* No character decomposes into more. */
#define DECOMPOSED_UNITS_MAX 32

#define ASCII_END             0x80U
#define COMBINING_BREVE       0x0306U
#define ZERO_WIDTH_SPACE      0x200BU
#define ZERO_WIDTH_NON_JOINER 0x200CU

/* The marks that writers add or leave out. Any other, such as a vowel sign, makes another word. */
static const struct {
    uint32_t first;
    uint32_t last;
} ACCENTS[] = {
    {0x0300, 0x036F}, /* of Latin, Greek and Cyrillic */
    {0x0591, 0x05C7}, /* Hebrew points */
    {0x0610, 0x061A}, /* Arabic signs */
    {0x064B, 0x065F}, /* Arabic vowel marks */
    {0x0670, 0x0670}, /* Arabic superscript alef */
    {0x06D6, 0x06ED}, /* Quranic marks */
    {0x1AB0, 0x1AFF}, /* further diacritics */
    {0x1DC0, 0x1DFF}, /* the same */
    {0x20D0, 0x20FF}, /* marks on symbols, such as a keycap */
    {0xFE20, 0xFE2F}, /* half marks */
};

/* Small letters that Unicode does not take apart. */
static const struct {
    uint32_t letter;
    uint32_t plain;
} STROKED_LETTERS[] = {{U'ø', 'o'}, {U'đ', 'd'}, {U'ħ', 'h'},
                       {U'ı', 'i'}, {U'ł', 'l'}, {U'ŧ', 't'}};

struct word {
    const UNormalizer2 *folding;
    struct buffer folded;
    uint32_t last; /* of its characters */
};

static bool is_in(uint32_t character, uint32_t categories)
{
    return (U_GET_GC_MASK((UChar32)character) & categories) != 0;
}

static bool starts_word(uint32_t character)
{
    return is_in(character, U_GC_L_MASK | U_GC_N_MASK | U_GC_CO_MASK);
}

/* Invisible characters, such as a soft hyphen, do not end a word, but for those that are meant to.
 */
static bool continues_word(uint32_t character)
{
    return starts_word(character) || is_in(character, U_GC_M_MASK) ||
           (character >= ASCII_END && character != ZERO_WIDTH_SPACE &&
            character != ZERO_WIDTH_NON_JOINER &&
            u_hasBinaryProperty((UChar32)character, UCHAR_DEFAULT_IGNORABLE_CODE_POINT));
}

static bool is_accent(uint32_t character, uint32_t base)
{
    /* Й and Ў are letters of their own. */
    if (character == COMBINING_BREVE && uscript_hasScript((UChar32)base, USCRIPT_CYRILLIC)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(ACCENTS) && character >= ACCENTS[i].first; i++) {
        if (character <= ACCENTS[i].last) {
            return true;
        }
    }
    return false;
}

static void add_folded(struct word *word, uint32_t character)
{
    for (size_t i = 0; i < COUNT_OF(STROKED_LETTERS); i++) {
        character = character == STROKED_LETTERS[i].letter ? STROKED_LETTERS[i].plain : character;
    }
    if (!is_accent(character, word->last)) {
        text_encode(&word->folded, character);
        word->last = character;
    }
}

static void add_character(struct word *word, uint32_t character)
{
    if (character < ASCII_END) {
        word->last = character >= 'A' && character <= 'Z' ? character - 'A' + 'a' : character;
        text_encode(&word->folded, word->last);
        return;
    }

    UChar units[DECOMPOSED_UNITS_MAX];
    UErrorCode failure = U_ZERO_ERROR;
    int32_t count = unorm2_getDecomposition(word->folding, (UChar32)character, units,
                                            DECOMPOSED_UNITS_MAX, &failure);
    if (count < 0 || U_FAILURE(failure)) {
        add_folded(word, character);
        return;
    }

    UChar32 parts[DECOMPOSED_UNITS_MAX];
    u_strToUTF32(parts, DECOMPOSED_UNITS_MAX, &count, units, count, &failure);
    for (int32_t i = 0; i < count && U_SUCCESS(failure); i++) {
        add_folded(word, (uint32_t)parts[i]);
    }
}

/* Returns the length of the word that the text starts with, or 0. */
static size_t fold_word(struct word *word, struct slice text)
{
    size_t size = 0;
    buffer_truncate(&word->folded, 0);
    for (;;) {
        uint32_t character = 0;
        size_t length = text_decode(slice_after(text, size), &character);
        if (length == 0 || !(size == 0 ? starts_word(character) : continues_word(character))) {
            return size;
        }
        if (word->folded.size <= WORD_BYTES_MAX) {
            add_character(word, character);
        }
        size += length;
    }
}

static int tokenize(Fts5Tokenizer *tokenizer, void *context, int flags, const char *bytes, int size,
                    int (*on_word)(void *, int, const char *, int, int, int))
{
    struct word word = {.folding = (const UNormalizer2 *)tokenizer};
    struct slice text = slice_at(bytes, (size_t)size);
    int result = SQLITE_OK;
    (void)flags;

    for (size_t start = 0; start < text.size && result == SQLITE_OK;) {
        size_t length = fold_word(&word, slice_after(text, start));
        if (word.folded.failed) {
            result = SQLITE_NOMEM;
        } else if (word.folded.size > 0) {
            result = on_word(context, 0, word.folded.data, (int)word.folded.size, (int)start,
                             (int)(start + length));
        }
        start += larger(length, 1);
    }
    buffer_free(&word.folded);
    return result;
}

/* The tokenizer is ICU's normalizer, which ICU owns. */
static int create(void *context, const char **arguments, int count, Fts5Tokenizer **tokenizer)
{
    UErrorCode failure = U_ZERO_ERROR;
    (void)context;
    (void)arguments;
    (void)count;
    *tokenizer = (Fts5Tokenizer *)unorm2_getNFKCCasefoldInstance(&failure);
    return U_SUCCESS(failure) ? SQLITE_OK : SQLITE_NOMEM;
}

static void destroy(Fts5Tokenizer *tokenizer)
{
    (void)tokenizer;
}

int words_register(fts5_api *fts)
{
    fts5_tokenizer methods = {.xCreate = create, .xDelete = destroy, .xTokenize = tokenize};
    return fts->xCreateTokenizer(fts, WORDS_TOKENIZER, NULL, &methods, NULL);
}

int words_unicode_version(void)
{
    UVersionInfo version;
    u_getUnicodeVersion(version);
    return version[0] << CHAR_BIT | version[1];
}
