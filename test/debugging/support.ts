/** The lines that code prints. */
export async function printed(code, channel = 'log') {
  const [lines, log] = [[], console[channel]];
  console[channel] = (line) => lines.push(line);
  try {
    await code();
    return lines;
  } finally {
    console[channel] = log;
  }
}
