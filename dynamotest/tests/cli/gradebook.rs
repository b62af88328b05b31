//! The file to upload, adjustments and regrades.

use std::fs;

use crate::{
    assert_has,
    downloads::{Course, FAILS, METADATA, works},
    read, write,
};

const CANVAS: &str = "\
Student,ID,SIS User ID,SIS Login ID,Section,Quiz (70),Project 4 (71),Current Score
,,,,,,Manual Posting,
    Points Possible,,,,,10.00,12.50,(read only)
\"Lee, Ann\",11,13,ann,A,9.00,,90.00
\"Wu, Bo\",12,11,bo@school.example,A,8.00,3.00,80.00
\"Oz, Cem\",13,77,cem,A,,EX,
\"Ray, Eva\",14,78,eva,B,,,
\"Fox, Di\",15,79,di,B,,,
";

fn from_canvas() -> Course {
    let course = Course::with(&[
        ("leeann_11_901_run.sh", &works()),
        ("wubo_12_902_run.sh", FAILS),
        ("ozcem_13_903_run.sh", FAILS),
        ("foxdi_15_904_work.zip", b"PK"),
        ("gonejo_99_905_run.sh", FAILS),
    ]);
    write(course.path("canvas.csv"), CANVAS);
    course
}

const FILL: [&str; 4] = ["--gradebook", "canvas.csv", "--column", "project 4"];

#[test]
fn canvass_gradebook_is_filled_in_as_any_spreadsheet_has_saved_it() {
    let course = from_canvas();
    let (_, printed) = course.grade(&FILL);
    let filled = CANVAS.replace("9.00,,", "9.00,12.5,").replace("8.00,3.00", "8.00,0");
    assert_eq!(read(course.path("out/gradebook.csv")), filled);
    assert_has(
        &printed,
        &[
            "Students with no submission:\n  Ray, Eva\n\n",
            "Submissions with no student in the gradebook:\n  gonejo_99\n\n",
            "Excused, and left so:\n  Oz, Cem\n",
            "Wu, Bo: 3.00 becomes 0",
        ],
    );
    assert_has(&read(course.path("out/reports/leeann_11/report.txt")), &["Report for Lee, Ann"]);

    // As a German Excel saves it, in its own encoding.
    let german = |text: &str| {
        let text = text.replace(", ", "\0").replace('"', "").replace(',', ";").replace('\0', ", ");
        let text = text.replace(".00", ",00").replace(".5", ",5").replace("Ray", "Rö");
        encoding_rs::WINDOWS_1252.encode(&text).0.into_owned()
    };
    write(course.path("canvas.csv"), german(&CANVAS.replace('\n', "\r\n")));
    course.grade(&FILL);
    assert_eq!(fs::read(course.path("out/gradebook.csv")).unwrap(), german(&filled));
}

#[test]
fn a_gradebook_that_leaves_doubt_is_refused_before_anything_is_graded() {
    let course = from_canvas();
    write(course.path("book.xlsx"), b"PK\x03\x04");
    for (flags, words) in [
        (&FILL[..2], "name one with --column: Quiz (70), Project 4 (71)"),
        (
            &["--gradebook", "canvas.csv", "--column", "Projekt 4"],
            "the nearest is `Project 4 (71)`",
        ),
        (
            &["--gradebook", "canvas.csv", "--column", "Quiz"],
            "is out of 10.00, but the scores are out of 12.5",
        ),
        (&["--gradebook", "book.xlsx"], "save it as CSV"),
        (&["--gradebook", "assignment.toml"], "has no rows"),
    ] {
        let (code, message) = course.grade(flags);
        assert!(code == 2 && message.contains(words) && !course.path("out").exists(), "{message}");
    }
}

#[test]
fn partners_from_gradescope_both_get_the_score_by_the_schools_id_or_their_address() {
    let course = Course::with(&[
        (
            "submission_metadata.yml",
            METADATA
                .replace("'0011'", "'0078'")
                .replace("Ann Lee", "Eva Ray")
                .replace("Cem Oz", "Annie")
                .as_bytes(),
        ),
        ("submission_3001/run.sh", &works()),
        ("submission_3002/run.sh", FAILS),
    ]);
    write(course.path("canvas.csv"), CANVAS);
    course.grade(&FILL);
    // The school's id 13 is not Canvas's 13.
    let filled = CANVAS
        .replace("9.00,,", "9.00,0,")
        .replace("8.00,3.00", "8.00,12.5")
        .replace("eva,B,,", "eva,B,,12.5");
    assert_eq!(read(course.path("out/gradebook.csv")), filled);

    for file in [
        "Id,Name,ID number,Email,Status,Grade,Max\nP 1,E R,78,,,<a>,12.5\nP 2,B W,,bo@school.example,,<a>,12.5\n",
        "First,Last,ID number,Email,Assignment: P4 (Real)\nE,R,78,,<a>\nB,W,,bo@school.example,<a>\n",
    ] {
        write(course.path("moodle.csv"), file.replace("<a>", ""));
        course.grade(&["--gradebook", "moodle.csv"]);
        assert_eq!(read(course.path("out/gradebook.csv")), file.replace("<a>", "12.5"));
    }
}

#[test]
fn moodles_files_are_filled_in_for_students_and_groups_in_any_language() {
    let course = Course::with(&[
        // A group's number is no participant's.
        ("Team A_23_assignsubmission_file/run.sh", &works()),
        ("Bo Wu_24_assignsubmission_file/run.sh", FAILS),
    ]);
    let worksheet =
        "\u{FEFF}ID,Vollständiger Name,E-Mail-Adresse,Status,Gruppe,Bewertung,Bestwertung,Änderbar
Teilnehmer/in21,Ann Lee,ann@school.example,Abgegeben - 2 Tage zu spät,Team A,<a>,\"12,50\",Ja
Teilnehmer/in22,Eva Ray,eva@school.example,Abgegeben,Team A,<a>,\"12,50\",Ja
Teilnehmer/in23,Cem Oz,cem@school.example,Keine Abgabe,Team B,,\"12,50\",Ja
Teilnehmer/in24,Bo Wu,bo@school.example,Abgegeben,Team C,<b>,\"12,50\",Ja
";
    let gradebook =
        "First name,Last name,ID number,Email address,Assignment: P4 (Real),Course total (Real)
Bo,Wu,5,bo@school.example,<b>,-
Ann,Lee,24,ann@school.example,,-
";
    for file in [gradebook, worksheet] {
        write(course.path("moodle.csv"), file.replace("<a>", "").replace("<b>", ""));
        let (_, printed) = course.grade(&["--gradebook", "moodle.csv"]);
        let filled = file.replace("<a>", "\"12,5\"").replace("<b>", "0");
        assert_eq!(read(course.path("out/gradebook.csv")), filled, "{printed}");
    }
    assert_eq!(
        course.table(&["student", "late", "score"]),
        ["Bo Wu||0", "Ann Lee|late|12.5", "Eva Ray||12.5"]
    );
}

#[test]
fn a_student_with_two_submissions_gets_neither_score() {
    let course = from_canvas();
    write(course.path("class/ann/run.sh"), FAILS);
    write(course.path("class/Ann Lee/run.sh"), FAILS);
    let (_, printed) = course.grade_from("class", &FILL);
    assert_has(&printed, &["several submissions, whose cells are not filled:\n  Lee, Ann"]);
    assert_eq!(read(course.path("out/gradebook.csv")), CANVAS);
}

#[test]
fn adjustments_last_a_change_by_hand_is_never_erased_and_a_regrade_keeps_the_earlier_score() {
    let course = from_canvas();
    let (grades, adjustments) = (course.path("out/grades.csv"), course.path("out/adjustments.csv"));
    course.grade(&FILL);
    for (table, old, new) in [
        (&grades, "\"wubo_12\",0,", "\"wubo_12\",2.5,"),
        (&course.path("out/gradebook.csv"), "8.00,0", "8.00,2.5"),
    ] {
        let (written, edited) = (read(table), read(table).replace(old, new));
        write(table, &edited);
        let (code, message) = course.grade(&FILL);
        assert!(
            code == 2 && message.contains("from `0` to `2.5`") && read(table) == edited,
            "{message}"
        );
        fs::remove_file(table).unwrap();
        course.grade(&FILL);
        assert_eq!(read(table), written);
    }

    for (name, words) in
        [("Wu Bob", "nobody is called `Wu Bob`"), ("11", "`11` could be any of leeann_11, wubo_12")]
    {
        write(&adjustments, format!("student,points,reason\n{name},1,appeal\n"));
        let (code, message) = course.grade(&FILL);
        assert!(code == 2 && message.contains(&format!("line 2: {words}")), "{message}");
    }

    let typed = "student;points;reason\r\nBo Wu;2,5;=appeal <b>\r\nann;-1;late\r\ngonejo;-1;late\r\ndi;5;unopened\r\n";
    write(&adjustments, typed);
    write(&grades, read(&grades).replace("\"wubo_12\",0,", "\"wubo_12\",2.5,"));
    write(course.path("out/submissions/ozcem_13/run.sh"), works());
    let (_, printed) = course.grade(&[&FILL[..], &["--regrade", "leeann_11"]].concat());
    let expected = [
        "||||unopened",
        "0|0||0|late",
        "11.5|12.5|12.5|-1|late",
        "12.5|12.5|0||",
        "2.5|0||2.5|'=appeal <b>",
    ];
    assert_eq!(
        course.table(&["score", "graded", "earlier", "adjustment", "reason"]),
        expected,
        "{printed}"
    );
    assert_has(&printed, &["kept as out/grades.edited-1.csv", "in a column `score`:\n  foxdi_15"]);
    assert_has(
        &read(course.path("out/index.html")),
        &["+2.5: =appeal &lt;b&gt;", "earlier score 0"],
    );
    assert_has(&read(course.path("out/gradebook.csv")), &["9.00,11.5,", "8.00,2.5,", "di,B,,,"]);
    assert_eq!(read(adjustments), typed);
}

#[test]
fn a_score_can_be_set_where_the_grader_has_none_and_partners_can_be_adjusted_together() {
    let course = Course::with(&[
        (
            "submission_metadata.yml",
            METADATA.replace("'0011'", "78").replace("Ann Lee", "Eva Ray").as_bytes(),
        ),
        ("submission_3001/run.sh", FAILS),
        ("submission_3002/report.pdf", b""),
    ]);
    // In UTF-16 and with tabs, as Excel's "Unicode text".
    let tabs = CANVAS.replace(", ", "\0").replace(',', "\t").replace('\0', ", ").replace("EX", "");
    let tabs =
        format!("\u{FEFF}{}", tabs.replace("\t13\tann", "\t10\tann").replace("\t77\t", "\t13\t"));
    write(
        course.path("canvas.csv"),
        tabs.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    let rows =
        "submission_3001,2,team\nEva Ray,1,alone\nCem Oz,,only a report,0\nDi Fox,-1,by mail,9\n";
    write(course.path("out/adjustments.csv"), format!("student,points,reason,score\n{rows}"));
    let (code, printed) = course.grade(&FILL);
    assert_eq!(code, 1, "{printed}");
    assert_has(
        &read(course.path("out/gradebook.csv")),
        &["9.00,,", "8.00,2,", "cem,A,,0,", "eva,B,,3,", "di,B,,8,"],
    );
    assert_has(&read(course.path("out/index.html")), &["set to 9 -1: by mail"]);

    write(
        course.path("canvas.csv"),
        CANVAS.replace("Lee, Ann", "Ray, Eva").replace(",13,ann", ",10,ann"),
    );
    let (code, message) = course.grade(&FILL);
    assert!(code == 2 && message.contains("line 3: `Eva Ray` could be any of"), "{message}");
}

#[test]
fn a_worksheet_tells_lateness_by_its_status_alone_and_is_held_to_the_total() {
    let course = Course::with(&[
        ("Wei Wang_1_assignsubmission_file/run.sh", FAILS),
        ("Late Night_1_assignsubmission_file/run.sh", FAILS),
    ]);
    for (status, group, late) in [
        ("Status", "Group", "Submitted - 2 days late"),
        ("Statut", "Groupe", "Remis - 2 jours en retard"),
        ("Estado", "Grupo", "Enviado - 2 días tarde"),
        ("Stato", "Gruppo", "Consegnato - 2 giorni in ritardo"),
        ("Status", "Groep", "Ingestuurd - 2 dagen te laat"),
        ("Estado", "Grupo", "Enviado - 2 dias atrasado"),
    ] {
        let file = format!(
            "Id,Name,{status},{group},Marker,Note,Max\nP 1,Wei Wang,{late},A,,,12.50\nP 2,Bo Wu,,Late Night,Wei Wang,,12.50\n"
        );
        write(course.path("moodle.csv"), file);
        course.grade(&["--gradebook", "moodle.csv"]);
        assert_eq!(course.table(&["student", "late", "score"]), ["Bo Wu||0", "Wei Wang|late|0"]);
    }
    for (file, words) in [
        ("Id,Name,Status,Grade,Max\nP 1,Wei Wang,,,50.000", "is out of 50.000"),
        ("First,Last,Email,Assignment: P4 (Percentage)\nWei,Wang,,", "no column of an assignment"),
    ] {
        write(course.path("moodle.csv"), file);
        assert_has(&course.grade(&["--gradebook", "moodle.csv"]).1, &[words]);
    }
}
