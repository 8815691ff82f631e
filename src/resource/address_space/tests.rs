use super::{AddressSpace, DeviceAddress, GRANULE_BYTES, MAX_SPARE_BYTES, MemoryBlock};
use crate::os::pages;
use crate::os::shared_file::SharedFile;

fn bytes(block: &mut MemoryBlock) -> &mut [u8] {
    // SAFETY: the block is borrowed uniquely, and no test borrows two blocks of one file at once.
    unsafe { std::slice::from_raw_parts_mut(block.base(), block.range.len()) }
}

#[test]
fn blocks_start_as_zeros_keep_their_bytes_and_give_their_granules_back_with_every_page_size() {
    for page_bytes in [4 << 10, 16 << 10, 64 << 10].map(|bytes| pages::page_bytes().max(bytes)) {
        let (space, mut random) =
            (AddressSpace::with_page_bytes(page_bytes).unwrap(), fastrand::Rng::with_seed(1));
        let mut live: Vec<(MemoryBlock, u8)> = Vec::new();
        for step in 0..1500 {
            if live.len() > 40 || !live.is_empty() && random.u32(..5) < 2 {
                let (mut block, mark) = live.swap_remove(random.usize(..live.len()));
                assert!(bytes(&mut block).iter().step_by(64).all(|&byte| byte == mark));
                continue;
            }
            let (bits, mark) = (random.u32(..23), step as u8 | 1);
            let size = random.usize(1..=1 << bits);
            let mut block = match step % 8 {
                0 => space.map_file(&SharedFile::new(c"test", size.next_multiple_of(page_bytes)).unwrap()),
                _ => space.allocate(size),
            }
            .unwrap();
            assert!(block.range.len() >= size && block.range.start.is_multiple_of(64));
            assert_eq!(space.reach(block.address(), size as u64), size as u64);
            for byte in bytes(&mut block).iter_mut().step_by(64) {
                assert_eq!(std::mem::replace(byte, mark), 0);
            }
            live.push((block, mark));
        }
        drop(live);
        // A large block of a new size evicts those that were kept for their pages.
        drop(space.allocate(64 << 20).unwrap());
        assert!(space.free.lock().bytes() <= MAX_SPARE_BYTES);
    }
}

#[test]
fn the_blocks_of_one_file_are_the_same_pages_at_two_addresses() {
    let (space, file) = (AddressSpace::new().unwrap(), SharedFile::new(c"test", 100_000).unwrap());
    let [mut first, mut second] = [(); 2].map(|()| space.map_file(&file).unwrap());
    bytes(&mut first)[99_999] = 7;
    assert_ne!(first.address(), second.address());
    drop(first);
    assert_eq!(bytes(&mut second)[99_999], 7);
}

#[test]
fn an_address_reaches_only_what_the_device_has_mapped_or_was_lent() {
    let (space, other, mut own) = (AddressSpace::new().unwrap(), AddressSpace::new().unwrap(), [0_u8; 256]);
    let (block, of_other) = (space.allocate(9 * GRANULE_BYTES).unwrap(), other.allocate(64).unwrap());
    let (start, host) = (block.address(), DeviceAddress(own.as_ptr() as u64));
    assert_eq!(space.reach(start, u64::MAX), 9 * GRANULE_BYTES as u64);
    for stranger in
        [DeviceAddress(0), DeviceAddress(u64::MAX), DeviceAddress(1 << 55), host, of_other.address()]
    {
        assert_eq!(space.reach(stranger, 64), 0);
    }
    // SAFETY: the array outlives the block.
    let lent = unsafe { space.import(own.as_mut_ptr(), 200) }.unwrap();
    assert_eq!(space.reach(DeviceAddress(host.0 + 50), 1000), 150);
    drop((lent, block));
    assert_eq!([host, start].map(|address| space.reach(address, 64)), [0, 0]);
}
