//! An HTML page under construction. All text that enters it is escaped here.

use fti_formats::table::{Cell, Writer};
use fti_operators::finding::{Finding, Verdict};
use fti_pipeline::output::{self, Draft, REPORT_FILES, REPORT_START as START};
use fti_pipeline::{Location, Result};
use serde_json::Value;

/// The browser itself then refuses to fetch anything.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub(crate) struct Page {
    html: String,
    /// Files to save beside the page, by name.
    attachments: Vec<(String, Vec<u8>)>,
}

/// Text for an element or a quoted attribute, in HTML or SVG.
pub(super) fn escape(text: &str) -> String {
    let text = text
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;");
    text.replace(char::is_control, " ")
}

fn cell(value: &Value) -> Cell {
    match value {
        Value::Null => Cell::default(),
        Value::String(text) => text.as_str().into(),
        Value::Number(number) => number
            .as_i64()
            .map_or_else(|| number.as_f64().into(), Cell::from),
        other => other.to_string().into(),
    }
}

impl Page {
    pub(super) fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("page.css"));
        let html = format!(
            "{START}<meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>\n"
        );
        Self {
            html,
            attachments: Vec::new(),
        }
    }

    /// Markup of our own, which holds no text from a file.
    pub(super) fn markup(&mut self, html: &'static str) {
        self.html += html;
    }

    /// Markup in which all text has been [escaped](escape).
    pub(super) fn escaped(&mut self, html: &str) {
        self.html += html;
    }

    /// Saves a file with the page.
    pub(super) fn attach(&mut self, name: &str, bytes: Vec<u8>) {
        self.attachments.push((name.to_owned(), bytes));
    }

    pub(super) fn text(&mut self, tag: &'static str, text: &str) {
        self.html += &format!("<{tag}>{}</{tag}>\n", escape(text));
    }

    pub(super) fn warnings<'a>(&mut self, warnings: impl IntoIterator<Item = &'a String>) {
        for warning in warnings {
            self.html += &format!(
                "<p class=\"warning\" role=\"note\">{}</p>\n",
                escape(warning)
            );
        }
    }

    /// Shows the verdict, and then the findings, the worst first.
    pub(super) fn findings(&mut self, verdict: Verdict, findings: &[Finding]) {
        self.html += &format!("<p class=\"verdict {verdict}\">Verdict: {verdict}</p>\n");
        let mut findings = Vec::from_iter(findings);
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.verdict));
        for finding in findings {
            let class = if finding.needs_attention() {
                "warning"
            } else {
                "news"
            };
            let (code, message) = (finding.code, escape(&finding.message));
            self.html +=
                &format!("<p class=\"{class}\" role=\"note\"><code>{code}</code> {message}</p>\n");
        }
    }

    pub(super) fn facts(&mut self, facts: &[(&str, String)]) {
        self.markup("<dl>\n");
        for (name, value) in facts {
            self.text("dt", name);
            self.text("dd", value);
        }
        self.markup("</dl>\n");
    }

    /// Shows a picture, and saves it as `NAME.svg`.
    pub(super) fn figure(&mut self, name: &str, svg: String, caption: &str) {
        self.html += &format!(
            "<figure id=\"{}\">\n{svg}\n<figcaption>{}</figcaption>\n</figure>\n",
            escape(name),
            escape(caption)
        );
        self.attachments
            .push((format!("{name}.svg"), svg.into_bytes()));
    }

    /// Shows a table whose first row is the header.
    pub(super) fn table(&mut self, rows: &[Vec<String>]) {
        self.markup("<div class=\"scroll\"><table>\n");
        for (index, row) in rows.iter().enumerate() {
            self.markup("<tr>");
            row.iter()
                .for_each(|cell| self.text(if index == 0 { "th" } else { "td" }, cell));
            self.markup("</tr>\n");
        }
        self.markup("</table></div>\n");
    }

    /// Saves `NAME.csv`, with all digits.
    pub(super) fn save_table(
        &mut self,
        name: &str,
        header: &[&str],
        rows: impl Iterator<Item = Vec<Value>>,
    ) -> Result<()> {
        let mut writer = Writer::new(Vec::new(), header)?;
        for row in rows {
            writer.row(row.iter().map(cell))?;
        }
        self.attachments
            .push((format!("{name}.csv"), writer.finish()?));
        Ok(())
    }

    /// A script, and the value that it finds in the element `data`.
    pub(super) fn script(&mut self, data: &Value, code: &'static str) {
        let data = data.to_string().replace('<', "\\u003c");
        self.html += &format!(
            "<script id=\"data\" type=\"application/json\">{data}</script>\n<script>\n{code}</script>\n"
        );
    }

    /// The same page with no figures and tables to save beside it.
    pub(super) fn alone(mut self) -> Self {
        self.attachments.clear();
        self
    }

    /// Writes the page, in place of an earlier report, and returns the files that went with it.
    pub(crate) fn save(self, file: &Location, overwrite: bool) -> Result<Vec<Location>> {
        let (folder, earlier) = (output::report_folder(file), output::report_files(file)?);
        let overwrite = overwrite || earlier.is_some() || Draft::is_unfinished(file)?;
        let names = Vec::from_iter(self.attachments.iter().map(|(name, _)| name.clone()));
        let list = String::from_iter(names.iter().map(|name| escape(name) + "/"));
        let html = format!("{}{REPORT_FILES}{list} -->\n</body>\n</html>\n", self.html);
        let saved = Vec::from_iter(names.iter().map(|name| folder.join(name)));
        // What the earlier report had, and this one does not write, is removed.
        let stale = earlier.iter().flatten().map(|name| folder.join(name));
        let files = Vec::from_iter(stale.chain(saved.clone()).chain([file.clone()]));
        Draft::files(&files, &html, overwrite, |draft| {
            for (file, (_, bytes)) in saved.iter().zip(self.attachments) {
                draft.put(file, bytes)?;
            }
            draft.put(file, html.clone().into_bytes())
        })?;
        Ok(saved)
    }
}
