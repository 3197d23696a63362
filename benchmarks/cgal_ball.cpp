// CGAL's Min_sphere_of_spheres_d behind a C function. DIMENSION is set when compiling.
#include <CGAL/Cartesian_d.h>
#include <CGAL/Min_sphere_of_spheres_d.h>

#include <chrono>
#include <vector>

// Spheres are views of the caller's rows, which is the quickest form for CGAL.
struct Traits {
    using FT = double;
    using Sphere = const double *;
    using Cartesian_const_iterator = const double *;
    using Use_square_roots = CGAL::Tag_true;
    using Algorithm = CGAL::Default_algorithm;
    static const int D = DIMENSION;
    static Cartesian_const_iterator center_cartesian_begin(const Sphere &row) { return row; }
    static FT radius(const Sphere &) { return 0; }
};

// Returns the radius. `seconds` leaves out the making of the input.
extern "C" double enclose(const double *rows, long n, double *seconds) {
    std::vector<Traits::Sphere> spheres;
    for (long i = 0; i < n; i++) spheres.push_back(rows + i * DIMENSION);
    const auto start = std::chrono::steady_clock::now();
    CGAL::Min_sphere_of_spheres_d<Traits> ball(spheres.begin(), spheres.end());
    const double radius = ball.radius();
    *seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    return radius;
}
