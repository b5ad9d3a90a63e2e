/** The lines that code prints. */
export async function printed(code) {
  const [lines, log] = [[], console.log];
  console.log = (line) => lines.push(line);
  try {
    await code();
    return lines;
  } finally {
    console.log = log;
  }
}
