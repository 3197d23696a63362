/* Compile a loop twice, for any processor and for AVX2 with FMA, and choose at run time. */
#ifndef SKMEB_KERNEL_DISPATCH_H
#define SKMEB_KERNEL_DISPATCH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define LOOP_INLINE static inline __attribute__((always_inline))
#else
#define LOOP_INLINE static __forceinline
#endif

/* DISPATCH(type, name, (parameters), (arguments)) defines name() from name_loop(). */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32) && !defined(SKMEB_NO_DISPATCH)
#define MAY_HAVE_AVX2
#define AVX2_TARGET __attribute__((target("avx2,fma")))
static inline int has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
#define DISPATCH(type, name, parameters, arguments)                                 \
    AVX2_TARGET static type name##_avx2 parameters { return name##_loop arguments; } \
    static inline type name parameters {                                            \
        return has_avx2() ? name##_avx2 arguments : name##_loop arguments;          \
    }
#else
#define DISPATCH(type, name, parameters, arguments) \
    static inline type name parameters { return name##_loop arguments; }
#endif

LOOP_INLINE int64_t bits_of(double value) {
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

LOOP_INLINE double double_of(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#endif
