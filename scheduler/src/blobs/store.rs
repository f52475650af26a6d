//! The places where one installation's blobs are.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::Path,
    time::SystemTime,
};

use paceline_protocol::Sha256;

use super::{bucket::Bucket, checked::damaged, folder::Folder, location::BlobLocation};

/// The name of the default folder, within the data folder.
const OWN_FOLDER: &str = "blobs";

/// New blobs go to the place that `--blob-store` names. Reads look in the data folder too, which holds those
/// from before that flag was given, and all those of a backup.
pub struct BlobStore {
    own: Folder,
    chosen: Option<Chosen>,
    location: Option<BlobLocation>,
    /// Whether other schedulers may share the database. They would not find what is in this one's data folder,
    /// so any blobs there are those of a `paceline.db` that has been left behind.
    is_database_shared: bool,
}

enum Chosen {
    Folder(Folder),
    Bucket(Box<Bucket>),
}

/// Where new content goes.
pub enum Destination<'a> {
    Folder(&'a Folder),
    Bucket(&'a Bucket),
    Database,
}

impl BlobStore {
    /// Each installation has a `subfolder` of its own at a `location`, so that none removes another's blobs.
    pub fn open(
        data_dir: &Path,
        location: Option<BlobLocation>,
        subfolder: &str,
        is_database_shared: bool,
    ) -> io::Result<Self> {
        let chosen = match &location {
            None => None,
            Some(BlobLocation::Folder(path)) => {
                Some(Chosen::Folder(Folder::new(path.join(subfolder))))
            }
            Some(BlobLocation::Bucket { bucket, prefix }) => {
                let bucket = Bucket::open(bucket, &format!("{prefix}/{subfolder}"))?;
                Some(Chosen::Bucket(Box::new(bucket)))
            }
        };
        Ok(Self {
            own: Folder::new(data_dir.join(OWN_FOLDER)),
            chosen,
            location,
            is_database_shared,
        })
    }

    pub fn location(&self) -> Option<&BlobLocation> {
        self.location.as_ref()
    }

    /// Fails if the place that `--blob-store` names cannot be used.
    pub fn check_access(&self) -> io::Result<()> {
        match &self.chosen {
            None => Ok(()),
            Some(Chosen::Folder(folder)) => folder.make_incoming().map(drop),
            Some(Chosen::Bucket(bucket)) => bucket.check_access(),
        }
    }

    /// The installation's subfolder, if `--blob-store` names a folder and this machine does not find it there.
    pub fn missing_folder(&self) -> Option<&Path> {
        match &self.chosen {
            Some(Chosen::Folder(folder)) => Some(folder.root()).filter(|root| !root.is_dir()),
            _ => None,
        }
    }

    pub fn destination(&self) -> Destination<'_> {
        match &self.chosen {
            Some(Chosen::Folder(folder)) => Destination::Folder(folder),
            Some(Chosen::Bucket(bucket)) => Destination::Bucket(bucket),
            None if self.is_database_shared => Destination::Database,
            None => Destination::Folder(&self.own),
        }
    }

    pub fn bucket(&self) -> Option<&Bucket> {
        match self.destination() {
            Destination::Bucket(bucket) => Some(bucket),
            _ => None,
        }
    }

    /// The folder in which files arrive, wherever they go then.
    pub fn staging(&self) -> &Folder {
        match self.destination() {
            Destination::Folder(folder) => folder,
            _ => &self.own,
        }
    }

    /// The folders that may hold blobs.
    pub fn folders(&self) -> impl Iterator<Item = &Folder> {
        let chosen = match &self.chosen {
            Some(Chosen::Folder(folder)) => Some(folder),
            _ => None,
        };
        let own = (!self.is_database_shared).then_some(&self.own);
        chosen.into_iter().chain(own)
    }

    /// The size of a blob that is in a folder.
    pub fn size_on_disk(&self, name: &str) -> io::Result<Option<u64>> {
        let mut sizes = self.folders().map(|folder| folder.size(name));
        sizes.find_map(Result::transpose).transpose()
    }

    pub fn contains(&self, name: &str) -> io::Result<bool> {
        if self.size_on_disk(name)?.is_some() {
            return Ok(true);
        }
        match self.bucket() {
            Some(bucket) => Ok(bucket.size(name)?.is_some()),
            None => Ok(false),
        }
    }

    pub fn read(&self, name: &str, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        for folder in self.folders() {
            if let Some(file) = folder.open(name, offset)? {
                return Ok(Box::new(file));
            }
        }
        if let Some(bucket) = self.bucket()
            && let Some(object) = bucket.open_blob(name, offset)?
        {
            return Ok(Box::new(object));
        }
        Err(damaged("its blob is missing"))
    }

    /// Makes a blob of a file in the [staging folder](Self::staging), and returns when that is durable.
    pub fn put(&self, name: &str, staged: &Path) -> io::Result<()> {
        let Some(bucket) = self.bucket() else {
            return self.staging().put(name, staged);
        };
        bucket.put(name, File::open(staged)?)?;
        // An older copy, which may be damaged, would be read in the new one's place.
        for folder in self.folders() {
            folder.remove(name)?;
        }
        fs::remove_file(staged)
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        for folder in self.folders() {
            folder.remove(name)?;
        }
        self.bucket().map_or(Ok(()), |bucket| bucket.remove(name))
    }

    /// Calls `each` with every blob's name, and the time when it was written. Other files are passed over.
    pub fn list(&self, mut each: impl FnMut(&str, SystemTime) -> io::Result<()>) -> io::Result<()> {
        let mut if_blob = |name: &str, time| {
            let hash = name.split('-').next().unwrap_or_default();
            match Sha256::try_from(hash.to_owned()) {
                Ok(_) => each(name, time),
                Err(_) => Ok(()),
            }
        };
        for folder in self.folders() {
            folder.list(&mut if_blob)?;
        }
        self.bucket()
            .map_or(Ok(()), |bucket| bucket.list(&mut if_blob))
    }
}
