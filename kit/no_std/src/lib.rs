//! Reads and writes a kOS header as a kernel would: with `core` and `alloc`, and without `std`.
//!
//! `std` has a panic handler too, so this fails to build if any dependency links it.

#![no_std]
#![deny(unsafe_code)]

use core::panic::PanicInfo;

use fsref_spec::{Structure, kos};

type Sector = [u8; kos::SECTOR_SIZE as usize];

/// The number of sectors in the volume, or `None` if `sector` is no kOS header.
pub fn sector_count(sector: &Sector) -> Option<u32> {
    decode(sector).map(|header| header.sector_count)
}

/// Names `node` as the bootloader in the header in `sector`. `None` if it is no kOS header.
pub fn set_bootloader(sector: &mut Sector, node: kos::NodeId) -> Option<()> {
    let header = kos::Header { bootloader: node, ..decode(sector)? };
    sector.copy_from_slice(&header.encode());
    Some(())
}

fn decode(sector: &Sector) -> Option<kos::Header> {
    kos::Header::decode(sector).ok().filter(|header| header.magic.text() == b"kOS.FS")
}

#[panic_handler]
fn halt(_: &PanicInfo) -> ! {
    loop {
        core::hint::spin_loop();
    }
}

#[expect(unsafe_code, reason = "`GlobalAlloc` is an unsafe trait")]
mod heap {
    use core::alloc::{GlobalAlloc, Layout};

    // The rest of the kernel provides these two.
    unsafe extern "C" {
        /// Returns `size` unused bytes at a multiple of `align`, or null.
        fn kernel_alloc(size: usize, align: usize) -> *mut u8;
        fn kernel_free(memory: *mut u8);
    }

    struct KernelHeap;

    #[global_allocator]
    static HEAP: KernelHeap = KernelHeap;

    // SAFETY: `kernel_alloc` gives the size and alignment that it is asked for, or null.
    unsafe impl GlobalAlloc for KernelHeap {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            // SAFETY: the caller passes a size above zero, and an alignment is a power of two.
            unsafe { kernel_alloc(layout.size(), layout.align()) }
        }

        unsafe fn dealloc(&self, memory: *mut u8, _: Layout) {
            // SAFETY: the caller passes memory that came from `alloc`.
            unsafe { kernel_free(memory) }
        }
    }
}
