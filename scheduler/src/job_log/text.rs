//! Writes a job's log as lines, each of which says whose it is.

use std::io::{self, Write};

use paceline_protocol::{ChunkId, LogEntry, LogStream};

/// Who has printed something.
#[derive(PartialEq)]
struct Speaker {
    chunk_id: ChunkId,
    index: Option<u64>,
    stream: LogStream,
}

#[derive(Default)]
pub struct TextWriter {
    /// Whose line has been begun and not ended.
    open_line: Option<Speaker>,
}

impl TextWriter {
    pub fn write(&mut self, entry: LogEntry, out: &mut dyn Write) -> io::Result<()> {
        let printed = entry.printed;
        let prefix = match (printed.index, printed.stream) {
            (Some(index), LogStream::Failure) => {
                format!("[{index}] failed on {}: ", entry.worker_name)
            }
            (Some(index), _) => format!("[{index}] "),
            (None, _) => format!("[{}] ", entry.worker_name),
        };
        let speaker = Speaker {
            chunk_id: entry.chunk_id,
            index: printed.index,
            stream: printed.stream,
        };
        let mut is_in_line = false;
        match self.open_line.take() {
            Some(open) if open == speaker => is_in_line = true,
            Some(_) => out.write_all(b"\n")?,
            None => {}
        }
        for line in printed.text.0.split_inclusive(|&byte| byte == b'\n') {
            if !is_in_line {
                out.write_all(prefix.as_bytes())?;
            }
            out.write_all(line)?;
            is_in_line = !line.ends_with(b"\n");
        }
        if printed.skipped_bytes > 0 {
            let line_end = if is_in_line { "\n" } else { "" };
            let skipped = printed.skipped_bytes;
            writeln!(
                out,
                "{line_end}{prefix}[... {skipped} bytes came too fast for the log ...]"
            )?;
        } else if is_in_line {
            self.open_line = Some(speaker);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use paceline_protocol::{Printed, Text};

    use super::*;

    #[test]
    fn a_line_that_another_item_interrupts_is_ended_and_a_cut_is_marked() {
        let parts = [(0, "a", 0), (0, "b\nc", 0), (1, "x\n", 0), (0, "d", 7)];
        let mut writer = TextWriter::default();
        let mut out = Vec::new();
        for (index, text, skipped_bytes) in parts {
            let entry = LogEntry {
                chunk_id: "1-1".parse().unwrap(),
                worker_name: "w".into(),
                printed: Printed {
                    index: Some(index),
                    stream: LogStream::Stdout,
                    offset: 0,
                    text: Text(text.into()),
                    skipped_bytes,
                },
            };
            writer.write(entry, &mut out).unwrap();
        }
        let expected =
            "[0] ab\n[0] c\n[1] x\n[0] d\n[0] [... 7 bytes came too fast for the log ...]\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
