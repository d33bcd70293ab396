//! Settings for the system's allocator.

/// Makes glibc reuse memory. By default each of the many threads that take turns on a core has a
/// heap of its own, and every block of pixels returns its pages and faults them in again.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn tune() {
    use std::ffi::c_int;
    unsafe extern "C" {
        safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }
    const M_TRIM_THRESHOLD: c_int = -1;
    const M_MMAP_THRESHOLD: c_int = -3;
    const M_ARENA_MAX: c_int = -8;
    const CORES_PER_HEAP: usize = 4;

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    mallopt(M_ARENA_MAX, cores.div_ceil(CORES_PER_HEAP) as c_int);
    mallopt(M_MMAP_THRESHOLD, 4 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn tune() {}
