/* The stretch of a tapered rod under tension. Each rank adds up its share of the slices.
 *
 *   mpicc -o rod rod.c
 *   mpirun -n 2 ./rod LOAD E DIAMETER      in N, MPa and mm
 */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#define LENGTH 2000.0 /* mm; over it, the diameter halves */
#define SLICES 10000
#define PI 3.14159265358979323846

int main(int count, char **arguments) {
    int rank, ranks;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (count != 4) {
        fprintf(stderr, "usage: rod LOAD E DIAMETER\n");
        MPI_Abort(MPI_COMM_WORLD, 2);
    }
    double load = atof(arguments[1]), modulus = atof(arguments[2]), top = atof(arguments[3]);
    double share = 0, stretch;
    for (int slice = rank; slice < SLICES; slice += ranks) {
        double diameter = top * (1 - (slice + 0.5) / SLICES / 2);
        share += load * (LENGTH / SLICES) / (modulus * PI * diameter * diameter / 4);
    }
    MPI_Reduce(&share, &stretch, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0)
        printf("ranks = %d\nstretch = %.15g\n", ranks, stretch);
    MPI_Finalize();
    return 0;
}
