"""A caller's linear operator, made safe to compute with."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

# An operator may keep scratch space, so threads take turns with it.
_TURN = threading.RLock()
_REAL_ONLY = (
    "A is linear over the reals only. Give a real operator, with the real parts of A "
    "and b stacked above the imaginary parts"
)


class Operator(LinearOperator):
    """Wraps anything with shape, matvec and rmatvec, after trying both products."""

    def __init__(self, A: Any) -> None:
        if not getattr(A, "clinear", True):  # As PyLops marks its real FFT.
            raise ValueError(_REAL_ONLY)
        M, N = (int(size) for size in A.shape)
        declared = complex if np.dtype(getattr(A, "dtype", None)).kind == "c" else float
        rng = np.random.default_rng(0)
        u, v = rng.standard_normal(N), rng.standard_normal(M)
        try:
            images = A.matvec(u.astype(declared)), A.rmatvec(v.astype(declared))
        except (NotImplementedError, AttributeError) as error:
            raise TypeError(
                "A must provide rmatvec, the product with its adjoint"
            ) from error
        if any(np.iscomplexobj(image) for image in images):
            declared = complex
            u, v = u + 1j * rng.standard_normal(N), v + 1j * rng.standard_normal(M)
        super().__init__(declared, (M, N))
        self._source = A

        Au, Av = self._matvec(u), self._rmatvec(v)
        size = np.linalg.norm(Au) + np.linalg.norm(Av)
        turned = self._matvec(1j * u) if declared is complex else 1j * Au
        if np.linalg.norm(turned - 1j * Au) > 1e-3 * size:
            raise ValueError(_REAL_ONLY)
        if abs(np.vdot(v, Au) - np.vdot(Av, u)) > 1e-3 * size:
            raise ValueError(
                "A's rmatvec is not the adjoint (conjugate transpose) of its matvec"
            )

    def _matvec(self, x: NDArray[Any]) -> NDArray[Any]:
        return self._apply("matvec", x.ravel(), self.shape[0])

    def _rmatvec(self, r: NDArray[Any]) -> NDArray[Any]:
        return self._apply("rmatvec", r.ravel(), self.shape[1])

    def _apply(self, product: str, z: NDArray[Any], length: int) -> NDArray[Any]:
        if self.dtype.kind != "c" and np.iscomplexobj(z):
            # A real operator may write into a real array, and lose the imaginary part.
            real, imaginary = (
                self._apply(product, p, length) for p in (z.real, z.imag)
            )
            return real + 1j * imaginary
        with _TURN:
            image = getattr(self._source, product)(z.astype(self.dtype))
            image = np.array(image, self.dtype).ravel()
        if len(image) != length:
            raise ValueError(f"A's {product} gave {len(image)} entries, not {length}")
        if not np.isfinite(image).all():
            raise ValueError(f"A's {product} gave NaN or infinity")
        return image
