/* Compile a loop for several instruction sets, and choose among them at run time.
 *
 * DISPATCH_AVX2(type, name, (parameters), (arguments)) defines name() from an INLINE name_loop(),
 * with one version for any processor and one for AVX2 with FMA. DISPATCH_AVX512 adds a third.
 * The type cannot be void. With -DSKMEB_NO_DISPATCH, only the first version is compiled.
 */
#ifndef SKMEB_DISPATCH_H
#define SKMEB_DISPATCH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32) && !defined(SKMEB_NO_DISPATCH)
#define CAN_DISPATCH
#define AVX2_TARGET __attribute__((target("avx2,fma")))
#define AVX512_TARGET __attribute__((target("avx512f,avx2,fma")))
#define IF_DISPATCHING(...) __VA_ARGS__
#define UP_TO_AVX2(name) \
    (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? name##_avx2 : name##_plain)
#define UP_TO_AVX512(name) (__builtin_cpu_supports("avx512f") ? name##_avx512 : UP_TO_AVX2(name))
#else
#define IF_DISPATCHING(...)
#define UP_TO_AVX2(name) name##_plain
#define UP_TO_AVX512(name) name##_plain
#endif

#define DEFINE_VERSION(suffix, type, name, parameters, arguments) \
    static inline type name##suffix parameters { return name##_loop arguments; }

#define DISPATCH_AVX2(type, name, parameters, arguments)                                 \
    DEFINE_VERSION(_plain, type, name, parameters, arguments)                            \
    IF_DISPATCHING(AVX2_TARGET DEFINE_VERSION(_avx2, type, name, parameters, arguments)) \
    static inline type name parameters { return UP_TO_AVX2(name) arguments; }

#define DISPATCH_AVX512(type, name, parameters, arguments)                                   \
    DEFINE_VERSION(_plain, type, name, parameters, arguments)                                \
    IF_DISPATCHING(AVX2_TARGET DEFINE_VERSION(_avx2, type, name, parameters, arguments))     \
    IF_DISPATCHING(AVX512_TARGET DEFINE_VERSION(_avx512, type, name, parameters, arguments)) \
    static inline type name parameters { return UP_TO_AVX512(name) arguments; }

/* Loops that the compiler would not vectorise on doubles work on their bits. */
INLINE int64_t bits_of(double value) {
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE double double_of(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

#endif
