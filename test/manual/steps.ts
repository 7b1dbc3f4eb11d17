// Reads a page of the manual as the steps that its reader takes. CONTRIBUTING.md explains the marks.
const PART = /^<!-- (?<mark>[^\n]+) -->$|^```(?<language>\w*)\n(?<content>[^]*?)^```$|^#+ /gm;
const ANSWERS = ['json', 'text'];
/** What shows no command and no answer. Any other language could hide one from the test. */
const ILLUSTRATIONS = ['dotenv', 'ini', 'nginx', 'mermaid'];
const WAYS_TO_RUN = ['repeat', 'background'];
const ARRIVALS = ['received', 'received whole'];

export function stepsOf(markdown) {
  const steps = [];
  let mark;
  let unanswered;
  for (const { groups, index } of markdown.matchAll(PART)) {
    const line = markdown.slice(0, index).split('\n').length;
    const { language, content } = groups;
    if (mark && content === undefined) throw new Error(`Line ${line}: no block has followed the mark "${mark}".`);

    if (groups.mark?.startsWith('meanwhile: ')) steps.push({ line, scene: groups.mark.replace('meanwhile: ', '') });
    else if (groups.mark) mark = groups.mark;
    else if (content === undefined) unanswered = undefined;
    if (content === undefined) continue;

    if (/^not run: \S/.test(mark)) {
      unanswered = undefined;
    } else if (language === 'sh' && (!mark || WAYS_TO_RUN.includes(mark))) {
      unanswered = { line, command: content, way: mark };
      steps.push(unanswered);
    } else if (ARRIVALS.includes(mark)) {
      steps.push({ line, arrival: { language, content, isWhole: mark === 'received whole' } });
    } else if (!mark && unanswered && ANSWERS.includes(language)) {
      unanswered.answer = { language, content };
      unanswered = undefined;
    } else if (mark || !ILLUSTRATIONS.includes(language)) {
      throw new Error(`Line ${line}: this block is neither run, nor an answer, nor marked "not run: REASON".`);
    }
    mark = undefined;
  }
  if (mark) throw new Error(`No block has followed the mark "${mark}".`);
  return steps;
}
