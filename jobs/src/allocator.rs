//! Settings for the system's allocator.

/// Makes glibc reuse memory. By default every block of pixels returns its pages and faults them in
/// again.
pub(crate) fn tune() {
    keep_blocks_up_to(4 << 20);
}

/// The same for the larger blocks of a job that reads windows of frames. It is the most that glibc allows.
pub(crate) fn tune_for_frames() {
    keep_blocks_up_to(32 << 20);
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn keep_blocks_up_to(bytes: std::ffi::c_int) {
    use std::ffi::c_int;
    unsafe extern "C" {
        safe fn mallopt(parameter: c_int, value: c_int) -> c_int;
    }
    const M_TRIM_THRESHOLD: c_int = -1;
    const M_MMAP_THRESHOLD: c_int = -3;
    const M_ARENA_MAX: c_int = -8;
    /// So many free blocks are kept.
    const KEPT: c_int = 8;

    // Threads that take turns on one core can share a heap. On more they would wait for its lock.
    if std::thread::available_parallelism().is_ok_and(|cores| cores.get() == 1) {
        mallopt(M_ARENA_MAX, 1);
    }
    mallopt(M_MMAP_THRESHOLD, bytes);
    mallopt(M_TRIM_THRESHOLD, KEPT * bytes);
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn keep_blocks_up_to(_bytes: i32) {}
