/* The command through which Walrec::PowerCut drives the simulated disk (see power_cut.h). */
#include "power_cut.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "usage: power_cut STATE_DIRECTORY create ROOT\n"
    "       power_cut STATE_DIRECTORY rule CALLS OUTCOME SKIP TIMES PATTERN\n"
    "       power_cut STATE_DIRECTORY cut SEED KEEP DROP TEAR\n"
    "       power_cut STATE_DIRECTORY clear | status\n";

static long
number(const char *text)
{
    char *end;
    long value;

    errno = 0;
    value = strtol(text, &end, 10);
    if (errno == 0 && (end == text || *end != '\0'))
        errno = EINVAL;
    if (errno != 0)
        fail("read the number", text);
    return value;
}

static void
add_rule(char **arguments)
{
    Rule rule = {(unsigned) number(arguments[0]), (int) number(arguments[1]), number(arguments[2]),
                 number(arguments[3]), ""};

    errno = E2BIG;
    if (control->rule_count == MAX_RULES ||
        snprintf(rule.pattern, MAX_PATH, "%s", arguments[4]) >= MAX_PATH)
        fail("add a rule for", arguments[4]);
    control->rules[control->rule_count++] = rule;
}

static void
print_status(void)
{
    printf("power_off %d\ncalls %ld\nfailed_calls %ld\n", control->power_off, control->calls,
           control->failed_calls);
}

static void
cut(char **arguments)
{
    Odds odds = {number(arguments[1]), number(arguments[2]), number(arguments[3])};
    Damage damage;

    errno = EINVAL;
    if (odds.keep + odds.drop + odds.tear == 0)
        fail("use the odds", "0 0 0");
    damage = rewind_disk(number(arguments[0]), odds);
    print_status();
    printf("writes_kept %ld\nwrites_dropped %ld\nwrites_torn %ld\n", damage.writes_kept,
           damage.writes_dropped, damage.writes_torn);
    printf("resizes_lost %ld\nnames_kept %ld\nnames_lost %ld\n", damage.resizes_lost,
           damage.names_kept, damage.names_lost);
    control->power_off = false;
    control->calls = control->failed_calls = 0;
    control->rule_count = 0;
}

int
main(int argc, char **argv)
{
    const char *command = argc > 2 ? argv[2] : "";
    bool understood = true;

    if (argc == 4 && strcmp(command, "create") == 0)
    {
        state_create(argv[1], argv[3]);
        return 0;
    }
    if (argc > 2)
    {
        state_attach(argv[1]);
        state_lock();
        if (argc == 8 && strcmp(command, "rule") == 0)
            add_rule(argv + 3);
        else if (argc == 7 && strcmp(command, "cut") == 0)
            cut(argv + 3);
        else if (argc == 3 && strcmp(command, "clear") == 0)
            control->rule_count = 0;
        else if (argc == 3 && strcmp(command, "status") == 0)
            print_status();
        else
            understood = false;
        state_unlock();
        if (understood)
            return 0;
    }
    (void) fputs(usage, stderr);
    return 2;
}
