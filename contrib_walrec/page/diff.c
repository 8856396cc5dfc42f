#include "page/diff.h"

#define WORD DIFF_MIN_MATCH
#define INDEX_BITS 9

/* A match that skips further than the change in size explains may be chance, unless it is long. */
#define LIKELY_SKIP 64
#define CONVINCING_SIZE 32

/* What is left to match: both bodies from a position up to their common suffix. */
typedef struct Search
{
    const char *old;
    const char *new;
    int old_at;
    int new_at;
    int old_end;
    int new_end;
    bool indexed;
    uint16 words[1 << INDEX_BITS]; /* by hash: one more than where the old body has that word */
} Search;

static inline int
hash_word(const char *bytes)
{
    uint64 word;

    memcpy(&word, bytes, WORD);
    return (int) (word * UINT64CONST(0x9E3779B97F4A7C15) >> (64 - INDEX_BITS));
}

static inline bool
words_match(const Search *search, int old_at, int new_at)
{
    return old_at >= search->old_at && old_at + WORD <= search->old_end &&
           memcmp(search->old + old_at, search->new + new_at, WORD) == 0;
}

/* The match around a word that both bodies have. */
static Match
widen(const Search *search, int old_at, int new_at)
{
    int size;

    while (old_at > search->old_at && new_at > search->new_at &&
           search->old[old_at - 1] == search->new[new_at - 1])
    {
        old_at--;
        new_at--;
    }
    size = Min(search->old_end - old_at, search->new_end - new_at);
    return (Match){old_at, new_at,
                   bytes_common_prefix(search->old + old_at, search->new + new_at, size)};
}

/* This and the next return a match of size zero if they find none. */
static Match
find_unshifted(const Search *search)
{
    for (int at = search->new_at + 1; at + WORD <= search->new_end; at += WORD)
        if (words_match(search, at, at))
            return widen(search, at, at);
    return (Match){0};
}

/* Backwards, so that of equal words the first one stays. */
static void
index_old_words(Search *search)
{
    memset(search->words, 0, sizeof(search->words));
    for (int at = search->old_end - WORD; at >= search->old_at; at -= WORD)
        search->words[hash_word(search->old + at)] = at + 1;
    search->indexed = true;
}

static Match
find_shifted(Search *search)
{
    int last_shift = search->old_at - search->new_at;
    int final_shift = search->old_end - search->new_end;

    if (search->old_end - search->old_at < WORD || search->new_end - search->new_at < WORD)
        return (Match){0};
    if (!search->indexed)
        index_old_words(search);
    for (int at = search->new_at; at + WORD <= search->new_end; at++)
    {
        int indexed = search->words[hash_word(search->new + at)] - 1;
        Match match;

        if (words_match(search, at + last_shift, at))
            return widen(search, at + last_shift, at);
        if (words_match(search, at + final_shift, at))
            return widen(search, at + final_shift, at);
        if (!words_match(search, indexed, at))
            continue;
        match = widen(search, indexed, at);
        if (match.size >= CONVINCING_SIZE ||
            indexed - at <= Max(last_shift, final_shift) + LIKELY_SKIP)
            return match;
    }
    return (Match){0};
}

void
diff_bodies(Bytes old, Bytes new, Diff *diff)
{
    int shorter = Min(old.size, new.size);
    int prefix = bytes_common_prefix(old.data, new.data, shorter);
    int suffix = bytes_common_suffix(old.data + old.size, new.data + new.size, shorter - prefix);
    Search search;

    search.old = old.data;
    search.new = new.data;
    search.old_end = old.size - suffix;
    search.new_end = new.size - suffix;
    search.indexed = false;
    diff->count = 0;
    for (Match match = {0, 0, prefix}; diff->count == 0 || match.size > 0;)
    {
        diff->matches[diff->count++] = match;
        if (diff->count == DIFF_MAX_MATCHES - 1)
            break;
        search.old_at = match.old_start + match.size;
        search.new_at = match.new_start + match.size;
        match = old.size == new.size ? find_unshifted(&search) : find_shifted(&search);
    }
    diff->matches[diff->count++] = (Match){search.old_end, search.new_end, suffix};
}
