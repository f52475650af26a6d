//! Lists of items, as people and their programs save them.

use std::{fs, path::Path};

use paceline_command::item_list::{Format, ItemList, ListError};

fn try_read(file: &[u8], format: Format<'_>) -> Result<Vec<Vec<u8>>, ListError> {
    let mut list = ItemList::new(file, format)?;
    let mut items = Vec::new();
    while let Some(item) = list.next_item()? {
        items.push(item.to_vec());
    }
    Ok(items)
}

fn texts(file: &[u8], format: Format<'_>) -> Vec<String> {
    let items = try_read(file, format).unwrap();
    items
        .into_iter()
        .map(|item| String::from_utf8(item).unwrap())
        .collect()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn one_list_saved_five_ways_gives_the_same_items() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/command/items");
    let expected: Vec<String> =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for name in [
        "blank_lines",
        "clean",
        "crlf_bom",
        "no_final_newline",
        "utf16_powershell",
    ] {
        let file = fs::read(folder.join(format!("{name}.txt"))).unwrap();
        assert_eq!(texts(&file, Format::Lines), expected, "{name}");
    }
}

#[test]
fn long_utf16_lists_are_read_in_either_byte_order_with_or_without_a_mark() {
    let items: Vec<String> = (0..40_000).map(|number| format!("{number}🚴")).collect();
    for mark in ["", "\u{feff}"] {
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            let file = utf16(&format!("{mark}{}", items.join("\r\n")), unit);
            assert!(texts(&file, Format::Lines) == items);
        }
    }
}

#[test]
fn items_keep_their_bytes() {
    assert_eq!(
        try_read(b" caf\xe9 \rb\r", Format::Lines).unwrap(),
        [&b" caf\xe9 "[..], b"b"]
    );
    assert_eq!(
        try_read(b"\xff\xfe\0a\r\nb\0\0 ", Format::NulSeparated).unwrap(),
        [&b"\xff\xfe"[..], b"a\r\nb", b" "]
    );
    assert!(try_read(b"", Format::Lines).unwrap().is_empty());
}

#[test]
fn a_column_is_read_however_a_spreadsheet_saved_it() {
    for file in [
        b"id,file\n1,\"a, b\"\n2,c\n".to_vec(),
        b"\xef\xbb\xbffile,id\r\n\"a, b\",1\r\n,\r\n\r\nc,2".to_vec(),
        b"sep=;\nid;File \n1,5;a, b\n2,5;c;;\n".to_vec(),
        b"Files to convert,,\n\nid,file,size\r1,\"a, b\",3\r2, c\r".to_vec(),
        b"file\na, b\n\"c\"\n".to_vec(),
        utf16("\u{feff}id\tfile\r\n1\ta, b\r\n2\tc\r\n", u16::to_le_bytes),
    ] {
        assert_eq!(
            texts(&file, Format::Column("file")),
            ["a, b", "c"],
            "{}",
            file.escape_ascii()
        );
    }
    assert_eq!(
        texts(b"a,b\n\"x\"\"\ny\",1\n", Format::Column("a")),
        ["x\"\ny"]
    );
}

#[test]
fn a_file_that_cannot_be_read_as_asked_is_refused_with_the_place() {
    for (file, format, cause) in [
        (&b"a\0b\0"[..], Format::Lines, "line 1 has a NUL"),
        (
            &[b"a\n", &[b'x'; 300_000][..]].concat(),
            Format::Lines,
            "line 2 is longer",
        ),
        (
            b"\xff\xfea\0b",
            Format::Lines,
            "starts as UTF-16 but is not",
        ),
        (b"PK\x03\x04", Format::Column("a"), "workbook"),
        (
            b"id;name\n",
            Format::Column("nmae"),
            "no column \"nmae\"; the columns are [\"id\", \"name\"]",
        ),
        (b"", Format::Column("a"), "the file is empty"),
        (b"a,a\n1,2\n", Format::Column("a"), "more than one column"),
        (
            b"a,b\n1,2\n3,4,5\n",
            Format::Column("b"),
            "line 3 has 3 cells under 2 headings",
        ),
        (
            b"a,b\n1,\"2\n3,4\n",
            Format::Column("a"),
            "a quote on line 2 is never closed",
        ),
    ] {
        let refusal = try_read(file, format).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal:?} should say {cause:?}");
    }
}
