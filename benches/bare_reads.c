/* What the reads of a check cost by themselves: COUNT reads of LENGTH bytes, evenly spread over IMAGE. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { PAGE = 4096 };

int main(int argc, char **argv) {
    static char buffer[PAGE];
    if (argc != 4) {
        fprintf(stderr, "usage: bare_reads IMAGE COUNT LENGTH\n");
        return 2;
    }
    int image = open(argv[1], O_RDONLY);
    long long count = atoll(argv[2]), length = atoll(argv[3]);
    long long pages = lseek(image, 0, SEEK_END) / PAGE;
    for (long long done = 0; done < count; done++) {
        if (length > PAGE || pread(image, buffer, length, done * pages / count * PAGE) != length) {
            fprintf(stderr, "cannot read %lld bytes of %s\n", length, argv[1]);
            return 1;
        }
    }
    return 0;
}
