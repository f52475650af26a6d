// Stands in for real work: sleeps for its items' cost divided by $SPEED, and notes in a ledger that they ran.
//
//   sleep_items FOLDER range START END
//   sleep_items FOLDER items ITEM...
//
// FOLDER/costs holds a double for each item. FOLDER/ledger gets a line "START END TIME" for each stretch of
// neighbouring items, once the sleep is over. It is in C so that many fleets can share a few cores.

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

// The items from `start` up to, but without, `end`.
struct range {
    long start;
    long end;
};

static void require(int is_met, const char *what) {
    if (is_met) return;
    fprintf(stderr, "sleep_items: %s\n", what);
    exit(1);
}

// Fills `ranges` from a form and its numbers, and gives how many there are.
static int parse_ranges(const char *form, char **numbers, int number_count, struct range *ranges) {
    if (strcmp(form, "range") == 0) {
        require(number_count == 2, "range takes START and END");
        ranges[0] = (struct range){atol(numbers[0]), atol(numbers[1])};
        return 1;
    }
    require(strcmp(form, "items") == 0, "the second argument must be range or items");
    int count = 0;
    for (int index = 0; index < number_count; index++) {
        long item = atol(numbers[index]);
        if (count > 0 && ranges[count - 1].end == item) {
            ranges[count - 1].end++;
        } else {
            ranges[count++] = (struct range){item, item + 1};
        }
    }
    return count;
}

static double total_cost(const struct range *ranges, int count) {
    FILE *costs = fopen("costs", "rb");
    require(costs != NULL, "FOLDER has no file called costs");
    double total = 0;
    for (int index = 0; index < count; index++) {
        fseek(costs, ranges[index].start * sizeof(double), SEEK_SET);
        for (long item = ranges[index].start; item < ranges[index].end; item++) {
            double cost;
            require(fread(&cost, sizeof cost, 1, costs) == 1, "an item has no cost in FOLDER/costs");
            total += cost;
        }
    }
    fclose(costs);
    return total;
}

static void sleep_for(double seconds) {
    time_t whole = seconds;
    struct timespec left = {whole, (seconds - whole) * 1e9};
    while (nanosleep(&left, &left) != 0) require(errno == EINTR, "cannot sleep");
}

// Each line is one write to the file's end, so the lines of parallel runs never mix.
static void note_in_ledger(const struct range *ranges, int count) {
    int ledger = open("ledger", O_WRONLY | O_APPEND);
    require(ledger >= 0, "FOLDER has no file called ledger");
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    double seconds = now.tv_sec + now.tv_nsec / 1e9;
    for (int index = 0; index < count; index++) {
        int written = dprintf(ledger, "%ld %ld %.6f\n", ranges[index].start, ranges[index].end, seconds);
        require(written > 0, "cannot write to FOLDER/ledger");
    }
}

int main(int argc, char **argv) {
    require(argc >= 4, "give FOLDER range START END, or FOLDER items ITEM...");
    require(chdir(argv[1]) == 0, "cannot enter FOLDER");
    const char *speed = getenv("SPEED");
    require(speed != NULL && atof(speed) > 0, "set SPEED to a positive number");

    struct range *ranges = calloc(argc, sizeof *ranges);
    require(ranges != NULL, "out of memory");
    int count = parse_ranges(argv[2], argv + 3, argc - 3, ranges);
    sleep_for(total_cost(ranges, count) / atof(speed));
    note_in_ledger(ranges, count);
    return 0;
}
