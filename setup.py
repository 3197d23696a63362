"""Build the Cython core, with OpenMP where the compiler has it.

SKMEB_OPENMP=0 builds without OpenMP. SKMEB_BOUNDSCHECK=1 checks every Cython index.
CFLAGS=-DSKMEB_NO_DISPATCH builds without the AVX2 and AVX-512 versions of the loops.
"""

import os
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CORE = Path("skmeb", "_core")
HEADERS = CORE / "include"
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildCore(build_ext):
    """Choose flags that suit the compiler. None of them ties the build to one processor."""

    def build_extensions(self) -> None:
        """Add the flags to every extension, then build."""
        if self.compiler.compiler_type == "msvc":
            flags, openmp, link = ["/O2"], ["/openmp"], []
        else:
            flags = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
            openmp, link = ["-fopenmp"], ["-fopenmp"]
        if os.environ.get("SKMEB_OPENMP") == "0" or not self._links(openmp, link):
            openmp, link = [], []
        for extension in self.extensions:
            extension.extra_compile_args = flags + openmp
            extension.extra_link_args = link
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()

    def _links(self, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except (CompileError, LinkError):
                return False
        return True


extensions = [
    Extension(
        f"skmeb._core.{source.stem}",
        [source.as_posix()],
        include_dirs=[HEADERS.as_posix()],
        depends=[header.as_posix() for header in HEADERS.glob("*.h")],
    )
    for source in sorted(CORE.glob("*.pyx"))
]
checked = os.environ.get("SKMEB_BOUNDSCHECK") == "1"
directives = {"language_level": 3, "boundscheck": checked, "wraparound": False, "cdivision": True}
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if checked else "build/cython",
        compiler_directives=directives,
    ),
    cmdclass={"build_ext": BuildCore},
)
