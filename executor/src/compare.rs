//! Comparing names that are often empty.

/// As `one == other`, but quick for empty slices.
///
/// An empty slice may point to no memory. glibc's `memcmp` for AVX-512 reads there all the same, under a mask, and the
/// processor takes about 100 ns to suppress the fault.
#[inline]
pub fn same_bytes(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && (one.is_empty() || one == other)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_equality() {
        let texts: [&[u8]; 4] = [b"", b"a", b"b", b"ab"];
        for one in texts {
            for other in texts {
                assert_eq!(same_bytes(one, other), one == other);
            }
        }
    }
}
