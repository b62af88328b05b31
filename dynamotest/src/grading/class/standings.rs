//! Where each student stands: the records of the gradings, joined to the roster.

use std::collections::BTreeSet;

use mydynamo::unstable::printable;

use super::{
    handin::Id,
    record::Record,
    roster::{Member, Roster},
    sheet::number,
};
use crate::grading::{
    report::{Status, rounded},
    rubric::Rubric,
};

pub struct Standings {
    pub title: Option<String>,
    pub rubric: Rubric,
    pub roster: Roster,
    /// These two have an entry for each hand-in.
    pub records: Vec<Record>,
    pub likenesses: Vec<Vec<String>>,
    /// Whether `grades.csv` has the columns about students. For folders alone it has none.
    pub has_students: bool,
    /// Whether this machine's language is older than the handout says.
    pub has_older_tools: bool,
    /// The download's files that are nobody's.
    pub passed_over: Vec<String>,
}

impl Standings {
    /// With their adjustments, which cannot take it below 0.
    pub fn score(&self, member: &Member) -> Option<f64> {
        let adjusted: f64 = member.adjustments.iter().map(|adjustment| adjustment.points).sum();
        let score = member.score_by_hand().or(self.records[member.handin].score);
        score.map(|score| rounded((score + adjusted).max(0.0)))
    }

    /// What the instructor may want to look into.
    pub fn notes(&self, handin: usize) -> Vec<String> {
        let ours =
            self.records[handin].is_our_node.then(|| "only starts mydynamo's own node".into());
        self.likenesses[handin].iter().cloned().chain(ours).collect()
    }

    /// For the students of the gradebook that have exactly one submission, and a score.
    fn gradebook_scores(&self) -> impl Iterator<Item = (usize, f64)> {
        let students = self.roster.members_by_student().into_iter().enumerate();
        students.filter_map(|(student, members)| match members[..] {
            [only] => Some((student, self.score(only)?)),
            _ => None,
        })
    }

    pub fn gradebook(&self) -> Option<Vec<u8>> {
        Some(self.roster.gradebook.as_ref()?.filled(self.gradebook_scores()))
    }

    /// What the instructor should know before the upload: headings, each with some names.
    pub fn notices(&self) -> Vec<(&'static str, Vec<String>)> {
        let Roster { handins, members, .. } = &self.roster;
        let name = |handin: usize| printable(handins[handin].name.as_encoded_bytes());
        let handins_of = |is_one: &dyn Fn(&Member) -> bool| -> BTreeSet<usize> {
            members.iter().filter(|own| is_one(own)).map(|own| own.handin).collect()
        };
        let of_members =
            |is_one: &dyn Fn(&Member) -> bool| handins_of(is_one).into_iter().map(name).collect();
        let notes = (0..handins.len()).flat_map(|handin| {
            self.notes(handin).into_iter().map(move |note| format!("{}: {note}", name(handin)))
        });
        let unscored = handins_of(&|member| self.score(member).is_none());
        let why = |handin: usize| {
            let Record { status, earlier_scores, .. } = &self.records[handin];
            let earlier = earlier_scores.last().map(|score| format!(" (it had {score})"));
            format!("{}: {status}{}", name(handin), earlier.unwrap_or_default())
        };
        let has_not_run = |member: &Member| {
            let status = &self.records[member.handin].status;
            [Status::DidNotBuild, Status::DidNotStart].iter().any(|own| own.name() == status)
        };
        let not_run = match self.has_older_tools {
            true => {
                "Did not build or start, perhaps since this machine's tools are older than the handout's"
            }
            false => "Did not build or start",
        };
        let mut notices = vec![
            ("No score", unscored.into_iter().map(why).collect()),
            (not_run, of_members(&has_not_run)),
            ("Above the total", of_members(&|member| self.score(member) > Some(self.rubric.total))),
            ("Files that are in no submission", self.passed_over.clone()),
            ("Late", of_members(&|member| member.is_late)),
            ("Worth a look, with no change of score", notes.collect()),
            (
                "Adjusted, but with no score to adjust; give them one in a column `score`",
                of_members(&|member| {
                    !member.adjustments.is_empty() && self.score(member).is_none()
                }),
            ),
        ];
        notices.extend(self.gradebook_notices());
        notices.retain(|(_, names)| !names.is_empty());
        notices
    }

    fn gradebook_notices(&self) -> Vec<(&'static str, Vec<String>)> {
        let Some(book) = &self.roster.gradebook else { return Vec::new() };
        let name = |student: usize| printable(&book.students[student].name);
        let by_student = self.roster.members_by_student();
        let with = |is_count: fn(usize) -> bool| {
            (0..by_student.len())
                .filter(|student| is_count(by_student[*student].len()))
                .map(name)
                .collect()
        };
        let strangers = self.roster.members.iter().filter(|member| member.enrolled.is_none());
        let stranger = |member: &Member| {
            let handin = self.roster.handins[member.handin].name.to_string_lossy();
            let name = &member.student.name;
            printable(if handin.contains(" + ") {
                format!("{name}, of {handin}")
            } else {
                handin.into()
            })
        };
        let under_another_name = self.roster.members.iter().filter_map(|member| {
            let handin = &self.roster.handins[member.handin];
            let (given, enrolled) = (&handin.students[0], &book.students[member.enrolled?]);
            let is_odd =
                matches!(given.id, Some(Id::Canvas(_))) && !enrolled.is_named_in(&given.name);
            is_odd.then(|| printable(format!("{} is taken for {}", given.label(), enrolled.name)))
        });
        let (mut excused, mut replaced) = (Vec::new(), Vec::new());
        for (student, score) in self.gradebook_scores() {
            let cell = book.cell(student);
            if book.is_excused(student) {
                excused.push(name(student));
            } else if !["", "-"].contains(&cell) && number(cell) != Some(score) {
                replaced.push(format!("{}: {} becomes {score}", name(student), printable(cell)));
            }
        }
        vec![
            ("Students with no submission", with(|count| count == 0)),
            ("Submissions with no student in the gradebook", strangers.map(stranger).collect()),
            (
                "Students with several submissions, whose cells are not filled",
                with(|count| count > 1),
            ),
            (
                "Found by Canvas's id under another name, as a group is",
                under_another_name.collect(),
            ),
            ("Excused, and left so", excused),
            ("Scores of the gradebook that are replaced", replaced),
        ]
    }
}
