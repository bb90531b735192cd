//! What the targets for raw images share.

/// Defines the target for the images of one format, with a mutator that knows their structure.
#[macro_export]
macro_rules! image_target {
    ($format:expr) => {
        libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fsref_conformance::oracles::image(
            $format, bytes
        ));

        libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, most: usize, seed: u32| {
            $crate::mutate($format, data, size, most, seed)
        });
    };
}

/// Mutates the first `size` bytes of `data`, and returns their new number, which is at most `most`.
pub fn mutate(
    format: &'static fsref_spec::Format,
    data: &mut [u8],
    size: usize,
    most: usize,
    seed: u32,
) -> usize {
    let mutated =
        fsref_conformance::oracles::mutate_image(format, &data[..size], seed.into(), |bytes| {
            let size = bytes.len();
            bytes.resize(size.max(1), 0);
            let len = libfuzzer_sys::fuzzer_mutate(bytes, size, size.max(1));
            bytes.truncate(len);
        });
    let len = mutated.len().min(most).min(data.len());
    data[..len].copy_from_slice(&mutated[..len]);
    len
}
