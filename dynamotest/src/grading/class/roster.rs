//! A row for each student, which joins their hand-in to the gradebook and to their adjustments.

use std::collections::BTreeSet;

use mydynamo::unstable::{nearest, preview, printable};

use super::{
    adjustments::Adjustment,
    download::give_names,
    enrolled,
    gradebook::Gradebook,
    handin::{Handin, Student, is_same},
};

pub struct Roster {
    pub handins: Vec<Handin>,
    /// In the order of their hand-ins.
    pub members: Vec<Member>,
    pub gradebook: Option<Gradebook>,
}

pub struct Member {
    pub student: Student,
    /// The index of their hand-in.
    pub handin: usize,
    /// Their index among the gradebook's students.
    pub enrolled: Option<usize>,
    pub is_late: bool,
    pub adjustments: Vec<Adjustment>,
    /// All that an instructor may call them.
    names: Vec<String>,
}

impl Roster {
    pub fn new(handins: Vec<Handin>, gradebook: Option<Gradebook>) -> Roster {
        let mut members = Vec::new();
        for (index, handin) in handins.iter().enumerate() {
            for student in &handin.students {
                let member = || Member::new(student.clone(), index, handin.is_late);
                let enrolled: Vec<Member> = gradebook
                    .iter()
                    .flat_map(|book| {
                        enrolled::find(&book.students, student)
                            .into_iter()
                            .map(|at| member().enrolled_in(book, at))
                    })
                    .collect();
                members.extend(if enrolled.is_empty() { vec![member()] } else { enrolled });
            }
        }
        Roster { handins, members, gradebook }
    }

    /// The indices of the members that a name means: those of a submission, or one student.
    pub fn find(&self, name: &str) -> Result<Vec<usize>, String> {
        let all = |is_meant: &dyn Fn(&Member) -> bool| -> Vec<usize> {
            (0..self.members.len()).filter(|index| is_meant(&self.members[*index])).collect()
        };
        let name_of = |member: &Member| self.handins[member.handin].name.to_string_lossy();
        let is_its_handin = |member: &Member| {
            let alias = self.handins[member.handin].alias.as_deref();
            is_same(&name_of(member), name) || alias.is_some_and(|alias| is_same(alias, name))
        };
        let mut found = all(&|member| name_of(member) == name);
        if found.is_empty() {
            found = all(&|member| is_its_handin(member) || member.is_called(name));
        }
        let handins: BTreeSet<String> =
            found.iter().map(|index| printable(&*name_of(&self.members[*index]))).collect();
        match handins.len() {
            0 => {
                let known =
                    self.members.iter().flat_map(|member| &member.names).map(String::as_str);
                let nearest = printable(nearest(name, known));
                Err(format!("nobody is called `{}`; the nearest is `{nearest}`", preview(name)))
            }
            1 => Ok(found),
            _ => Err(format!(
                "`{}` could be any of {}",
                preview(name),
                Vec::from_iter(handins).join(", ")
            )),
        }
    }

    pub fn adjust(&mut self, adjustments: Vec<Adjustment>) -> Result<(), String> {
        self.add_absent_students(&adjustments);
        for adjustment in adjustments {
            let at_its_line = |cause| format!("line {}: {cause}", adjustment.line);
            for index in self.find(&adjustment.student).map_err(at_its_line)? {
                let member = &mut self.members[index];
                if adjustment.score.is_some() && member.score_by_hand().is_some() {
                    return Err(at_its_line(
                        "this student has a `score` in an earlier line".into(),
                    ));
                }
                member.adjustments.push(adjustment.clone());
            }
        }
        Ok(())
    }

    /// Gives an empty hand-in to each student of the gradebook who has none, and whom an adjustment names.
    fn add_absent_students(&mut self, adjustments: &[Adjustment]) {
        let Some(book) = &self.gradebook else { return };
        let present: BTreeSet<usize> = self.members.iter().filter_map(|own| own.enrolled).collect();
        for (index, enrolled) in
            book.students.iter().enumerate().filter(|(index, _)| !present.contains(index))
        {
            let student = enrolled.student();
            let member =
                Member::new(student.clone(), self.handins.len(), false).enrolled_in(book, index);
            if adjustments.iter().any(|adjustment| member.is_called(&adjustment.student)) {
                self.members.push(member);
                self.handins.push(Handin {
                    name: student.label().into(),
                    students: vec![student],
                    trouble: Some("nothing was handed in".into()),
                    ..Handin::default()
                });
            }
        }
        give_names(&mut self.handins);
    }

    /// The names of a hand-in's students.
    pub fn names(&self, handin: usize) -> String {
        let own = self.members.iter().filter(|member| member.handin == handin);
        own.map(|member| printable(&member.student.name)).collect::<Vec<_>>().join(" and ")
    }

    /// For each student of the gradebook, the members that are they. With two, neither's score is theirs.
    pub fn members_by_student(&self) -> Vec<Vec<&Member>> {
        let count = self.gradebook.as_ref().map_or(0, |book| book.students.len());
        let mut all = vec![Vec::new(); count];
        for member in &self.members {
            member.enrolled.into_iter().for_each(|student| all[student].push(member));
        }
        all
    }
}

impl Member {
    pub fn score_by_hand(&self) -> Option<f64> {
        self.adjustments.iter().find_map(|adjustment| adjustment.score)
    }

    fn is_called(&self, name: &str) -> bool {
        self.names.iter().any(|own| is_same(own, name))
    }

    fn new(student: Student, handin: usize, is_late: bool) -> Member {
        let id = student.id.as_ref().map(|id| id.text().into());
        let names = [student.name.clone(), student.label()]
            .into_iter()
            .chain(id)
            .chain(student.email.clone())
            .collect();
        Member { student, handin, enrolled: None, is_late, adjustments: Vec::new(), names }
    }

    /// The gradebook knows their real name, where a download has only a group's or a file's.
    fn enrolled_in(mut self, gradebook: &Gradebook, index: usize) -> Member {
        let enrolled = &gradebook.students[index];
        self.names.extend([&enrolled.name].into_iter().chain(&enrolled.keys).cloned());
        self.student.name.clone_from(&enrolled.name);
        let address = enrolled.keys.iter().find(|key| key.contains('@')).cloned();
        self.student.email = self.student.email.or(address);
        Member { enrolled: Some(index), is_late: self.is_late || enrolled.is_late, ..self }
    }
}
