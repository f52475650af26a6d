//! Extensions, and the categories that they fall in.

use std::{cmp::Reverse, sync::LazyLock};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::report::Usage;

/// Each category's name, and its extensions with spaces between.
#[rustfmt::skip]
const CATEGORIES: [(&str, &str); 11] = [
    ("images", "ai arw avif bmp cr2 cr3 dcm dng eps exr gif heic heif ico jp2 jpeg jpg jxl nef orf png ppm psd raf \
        rw2 svg svgz tga tif tiff webp xcf xpm"),
    ("video", "3gp avi braw flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv r3d vob webm wmv"),
    ("audio", "aac aif aiff amr flac m4a mid midi mp3 oga ogg opus wav wma"),
    ("documents", "adoc djvu doc docm docx eml epub key mbox md mobi msg numbers odg odp ods odt ost pages pdf ppt \
        pptx ps pst rst rtf tex txt vsdx xls xlsb xlsm xlsx"),
    ("code", "asm bash bat c cc cjs clj cmake cpp cs css cu cxx dart el erl ex f f90 go h hh hpp hs htm html ipynb \
        java jl js jsx kt lua m mjs mk ml php pl pm proto ps1 py pyi pyx r rb rs s scala scss sh sql swift tcl ts \
        tsx vim vue zig zsh"),
    ("archives", "7z apk bz2 cab cpio crate deb gem gz jar lz lz4 lzma pack rar rpm tar tbz2 tgz txz war whl xz z \
        zip zst"),
    ("data", "accdb arrow avro bam cfg ckpt conf cram csv dat db dbf dta fa fasta fastq feather fits geojson gguf \
        grib h5 hdf hdf5 ini json jsonl mat mdb nc ndjson nii npy npz onnx orc parquet pickle pkl pt pth rdata rds \
        safetensors sav shp sqlite sqlite3 tfrecord toml tsv vcf xml yaml yml"),
    ("programs", "a bin class dll dylib elf exe ko lib msi o obj pdb pyc pyd rlib rmeta so wasm"),
    ("disk images", "dmg img iso ova qcow2 sif squashfs vdi vhd vhdx vmdk wim"),
    ("fonts", "eot otf pfb ttc ttf woff woff2"),
    ("logs and temporary files", "bak cache crdownload dmp err lock log old orig out part swp temp tmp"),
];

/// The category of whatever is in no other.
pub const OTHER: &str = "other";

const MAX_BYTES: usize = 16;

/// Up to 16 ASCII letters and digits in lower case, padded with zeros. The default is no extension.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Extension([u8; MAX_BYTES]);

impl Extension {
    /// What follows a name's last dot, unless that dot is its first byte.
    pub fn of(name: &[u8]) -> Self {
        match name.iter().rposition(|&byte| byte == b'.') {
            None | Some(0) => Self::default(),
            Some(dot) => Self::new(&name[dot + 1..]).unwrap_or_default(),
        }
    }

    fn new(text: &[u8]) -> Option<Self> {
        let mut padded = [0; MAX_BYTES];
        for (to, from) in padded.get_mut(..text.len())?.iter_mut().zip(text) {
            if !from.is_ascii_alphanumeric() {
                return None;
            }
            *to = from.to_ascii_lowercase();
        }
        Some(Self(padded))
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0)
            .expect("ASCII")
            .trim_end_matches('\0')
    }

    pub fn category(self) -> &'static str {
        static KNOWN: LazyLock<FxHashMap<Extension, &str>> = LazyLock::new(|| {
            let mut known = FxHashMap::default();
            for (category, extensions) in CATEGORIES {
                for text in extensions.split(' ') {
                    let extension = Extension::new(text.as_bytes()).expect("a valid extension");
                    known.insert(extension, category);
                }
            }
            known
        });
        KNOWN.get(&self).unwrap_or(&OTHER)
    }
}

impl Serialize for Extension {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for Extension {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::new(String::deserialize(from)?.as_bytes())
            .ok_or_else(|| de::Error::custom("not an extension"))
    }
}

/// The files that have each extension.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Extensions(FxHashMap<Extension, Usage>);

/// The rows of [`Extensions`], split by [`Extensions::split`]. Both parts are in order of bytes.
#[derive(Default)]
pub struct Split {
    pub leaders: Vec<(Extension, Usage)>,
    pub rest: Vec<(Extension, Usage)>,
}

impl Extensions {
    pub fn add(&mut self, extension: Extension, usage: Usage) {
        *self.0.entry(extension).or_default() += usage;
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn into_rows(self) -> impl Iterator<Item = (Extension, Usage)> {
        self.0.into_iter()
    }

    /// Splits off the `count` rows that have the most bytes and the `count` that have the most
    /// files.
    pub fn split(&self, count: usize) -> Split {
        let mut rows: Vec<_> = self
            .0
            .iter()
            .map(|(&extension, &usage)| (extension, usage))
            .collect();
        let by_files = |&(extension, usage): &(Extension, Usage)| (Reverse(usage.files), extension);
        let mut last_by_files = None;
        if rows.len() > count {
            let (_, last, _) = rows.select_nth_unstable_by_key(count - 1, by_files);
            last_by_files = Some(by_files(last));
        }
        rows.sort_unstable_by_key(|&(extension, usage)| (Reverse(usage.bytes), extension));
        let mut split = Split::default();
        for (place, row) in rows.into_iter().enumerate() {
            let leads_by_files = last_by_files.is_some_and(|last| by_files(&row) <= last);
            if place < count || leads_by_files {
                split.leaders.push(row);
            } else {
                split.rest.push(row);
            }
        }
        split
    }

    /// Once there are over `limit` rows, removes and returns the small ones. An extension that has
    /// a category always stays.
    pub fn trim(&mut self, limit: usize) -> Vec<(Extension, Usage)> {
        if self.len() <= limit {
            return Vec::new();
        }
        let mut removed = self.split(limit / 8).rest;
        removed.retain(|(extension, _)| extension.category() == OTHER);
        for (extension, _) in &removed {
            self.0.remove(extension);
        }
        removed
    }
}
