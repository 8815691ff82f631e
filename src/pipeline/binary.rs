//! Shader binaries, which applications store. `docs/shader-binaries.md` gives the layout.
//!
//! Every release must open the binaries of every earlier one. So a binary holds a [`ShaderCode`] and nothing that
//! the compiler made of it. A change of layout is a new version, with one more arm in [`read`] and one more stored
//! binary among the tests.

use std::fmt;

use ash::vk;

use super::ShaderCode;
use crate::device::properties::SHADER_BINARY_VERSION;
use crate::diagnostic::report;
use crate::resource::BindingMapping;

const MAGIC: [u8; 8] = *b"LAPILLIS";
const WORD: usize = size_of::<u32>();

/// The words of a mapping in version 2. A change of the structure would be a change of the format.
const MAPPING_WORDS: usize = 44;
const _: () = assert!(size_of::<BindingMapping>() == MAPPING_WORDS * WORD);
/// The magic, the version, the length and the checksum, which have the same places in every version.
const FRAME_BYTES: usize = MAGIC.len() + 3 * WORD;

pub fn write(code: &ShaderCode<'_>) -> Result<Vec<u8>, vk::Result> {
    let ShaderCode { stage, entry, specialization, words, mappings } = code;
    let constant_bytes: usize = specialization.iter().map(|(_, value)| 2 * WORD + value.len()).sum();
    let length = FRAME_BYTES
        + 5 * WORD
        + entry.len()
        + constant_bytes
        + WORD * words.len()
        + size_of_val(&mappings[..]);
    let mut binary = Vec::new();
    // Every count is less than the length, so it fits a word too.
    if u32::try_from(length).is_err() || binary.try_reserve_exact(length).is_err() {
        return Err(vk::Result::ERROR_OUT_OF_HOST_MEMORY);
    }
    let put =
        |binary: &mut Vec<u8>, words: &[u32]| binary.extend(words.iter().flat_map(|word| word.to_le_bytes()));

    binary.extend(MAGIC);
    put(&mut binary, &[SHADER_BINARY_VERSION, length as u32, stage.as_raw(), entry.len() as u32]);
    binary.extend(entry.as_bytes());
    put(&mut binary, &[specialization.len() as u32]);
    for (id, value) in specialization {
        put(&mut binary, &[*id, value.len() as u32]);
        binary.extend(value);
    }
    put(&mut binary, &[words.len() as u32]);
    put(&mut binary, words);
    put(&mut binary, &[mappings.len() as u32]);
    put(&mut binary, bytemuck::cast_slice(mappings));
    let checksum = crc32fast::hash(&binary);
    put(&mut binary, &[checksum]);
    Ok(binary)
}

/// Opens the binary of a shader for `stage`. One that cannot be opened is reported here, in one line.
pub fn open(binary: &[u8], stage: vk::ShaderStageFlags) -> Result<ShaderCode<'static>, vk::Result> {
    read(binary, stage).map_err(|fault| {
        report!("cannot open the binary of a {stage:?} shader: {fault}");
        match fault {
            BinaryFault::Memory => vk::Result::ERROR_OUT_OF_HOST_MEMORY,
            _ => vk::Result::INCOMPATIBLE_SHADER_BINARY_EXT,
        }
    })
}

#[derive(PartialEq, Eq, Debug)]
enum BinaryFault {
    Short,
    Magic,
    Length { found: usize, stated: u32 },
    Checksum,
    Version(u32),
    Body,
    Stage(vk::ShaderStageFlags),
    Memory,
}

impl fmt::Display for BinaryFault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Short => write!(out, "it is too short to be one"),
            Self::Magic => write!(out, "it is not one of Lapilli's"),
            Self::Length { found, stated } => {
                write!(out, "it has {found} bytes, and its header says {stated}")
            }
            Self::Checksum => write!(out, "its checksum is wrong"),
            Self::Version(version) => {
                write!(
                    out,
                    "its format is version {version}, and this release knows 1 to {SHADER_BINARY_VERSION}"
                )
            }
            Self::Body => write!(out, "its body is malformed"),
            Self::Stage(stage) => write!(out, "it holds a {stage:?} shader"),
            Self::Memory => write!(out, "there is no memory for it"),
        }
    }
}

fn read(binary: &[u8], stage: vk::ShaderStageFlags) -> Result<ShaderCode<'static>, BinaryFault> {
    let (covered, checksum) =
        binary.split_last_chunk().filter(|_| binary.len() >= FRAME_BYTES).ok_or(BinaryFault::Short)?;
    let mut reader = BinaryReader(covered.strip_prefix(&MAGIC).ok_or(BinaryFault::Magic)?);
    let (version, length) = (reader.word()?, reader.word()?);
    if length as usize != binary.len() {
        return Err(BinaryFault::Length { found: binary.len(), stated: length });
    }
    if crc32fast::hash(covered) != u32::from_le_bytes(*checksum) {
        return Err(BinaryFault::Checksum);
    }
    let code = match version {
        1 => reader.version_1()?,
        2 => reader.version_2()?,
        _ => return Err(BinaryFault::Version(version)),
    };
    match reader.0 {
        [] if code.stage == stage => Ok(code),
        [] => Err(BinaryFault::Stage(code.stage)),
        _ => Err(BinaryFault::Body),
    }
}

/// The bytes that are still to be read.
struct BinaryReader<'a>(&'a [u8]);

impl BinaryReader<'_> {
    fn version_1(&mut self) -> Result<ShaderCode<'static>, BinaryFault> {
        Ok(ShaderCode {
            stage: vk::ShaderStageFlags::from_raw(self.word()?),
            entry: String::from_utf8(self.list(Self::byte)?).map_err(|_| BinaryFault::Body)?,
            specialization: self.list(|reader| Ok((reader.word()?, reader.list(Self::byte)?)))?,
            words: self.list(Self::word)?.into(),
            mappings: Vec::new(),
        })
    }

    fn version_2(&mut self) -> Result<ShaderCode<'static>, BinaryFault> {
        let code = self.version_1()?;
        let mappings = self.list(|reader| {
            let mut words = [0; MAPPING_WORDS];
            words.iter_mut().try_for_each(|word| reader.word().map(|read| *word = read))?;
            Ok(bytemuck::cast(words))
        })?;
        Ok(ShaderCode { mappings, ..code })
    }

    fn byte(&mut self) -> Result<u8, BinaryFault> {
        self.0.split_off_first().copied().ok_or(BinaryFault::Body)
    }

    fn word(&mut self) -> Result<u32, BinaryFault> {
        let (word, rest) = self.0.split_first_chunk().ok_or(BinaryFault::Body)?;
        self.0 = rest;
        Ok(u32::from_le_bytes(*word))
    }

    /// A count and as many items. Memory is taken as items arrive, so a false count costs none.
    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T, BinaryFault>) -> Result<Vec<T>, BinaryFault> {
        let mut items = Vec::new();
        for _ in 0..self.word()? {
            items.try_reserve(1).map_err(|_| BinaryFault::Memory)?;
            items.push(item(self)?);
        }
        Ok(items)
    }
}

#[cfg(test)]
mod tests {
    use ash::vk;

    use super::{BinaryFault, SHADER_BINARY_VERSION, ShaderCode, read, write};

    const STAGE: vk::ShaderStageFlags = vk::ShaderStageFlags::GEOMETRY;

    fn code() -> ShaderCode<'static> {
        let specialization = vec![(7, vec![1]), (0, vec![]), (300, vec![1, 2, 3, 4, 5, 6, 7, 8])];
        ShaderCode {
            stage: STAGE,
            entry: "début".into(),
            specialization,
            words: vec![1, 0x0102_0304, !0].into(),
            mappings: vec![bytemuck::cast([7_u32; super::MAPPING_WORDS])],
        }
    }

    /// The binary of [`code`] with one word replaced, and a checksum to match.
    fn with_word(offset: usize, word: u32) -> Vec<u8> {
        let mut binary = write(&code()).unwrap();
        binary[offset..offset + 4].copy_from_slice(&word.to_le_bytes());
        let (covered, checksum) = binary.split_last_chunk_mut().unwrap();
        *checksum = crc32fast::hash(covered).to_le_bytes();
        binary
    }

    #[test]
    fn what_is_written_is_read_back() {
        assert_eq!(read(&write(&code()).unwrap(), STAGE), Ok(code()));
    }

    #[test]
    fn the_writer_still_gives_the_stored_binary_of_its_version() {
        let path = format!("{}/tests/data/shader-v{SHADER_BINARY_VERSION}.bin", env!("CARGO_MANIFEST_DIR"));
        let stored = std::fs::read(path).unwrap();
        assert_eq!(write(&read(&stored, vk::ShaderStageFlags::COMPUTE).unwrap()), Ok(stored));
    }

    #[test]
    fn every_cut_and_every_flipped_bit_is_refused() {
        let binary = write(&code()).unwrap();
        assert!((0..binary.len()).all(|length| read(&binary[..length], STAGE).is_err()));
        for bit in 0..8 * binary.len() {
            let mut altered = binary.clone();
            altered[bit / 8] ^= 1 << (bit % 8);
            assert!(read(&altered, STAGE).is_err(), "bit {bit}");
        }
    }

    #[test]
    fn a_right_checksum_does_not_vouch_for_the_rest() {
        let (later, word_count) =
            (SHADER_BINARY_VERSION + 1, write(&code()).unwrap().len() - 24 - 4 * super::MAPPING_WORDS);
        assert_eq!(read(&with_word(8, later), STAGE), Err(BinaryFault::Version(later)));
        assert_eq!(read(&with_word(16, 1), STAGE), Err(BinaryFault::Stage(vk::ShaderStageFlags::VERTEX)));
        for (offset, word) in [(20, !0), (24, !0), (word_count, 2), (word_count, 4)] {
            assert_eq!(read(&with_word(offset, word), STAGE), Err(BinaryFault::Body), "{word} at {offset}");
        }
    }
}
