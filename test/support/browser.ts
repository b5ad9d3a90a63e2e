import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { serve } from '../../examples/browser/serve.ts';
import { suiteNeeding } from './outside.ts';

const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, 'chromium'));
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);

/** Nothing but the test's own server is to be reached. */
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];

export const launchChromium = (flags = []) =>
  chromium.launch({ executablePath, args: [...QUIET, '--disable-sync', ...flags] });

/**
 * A suite, and `visit(folder, headers, body)`, which serves a folder, opens it on a phone's screen and hands `body`
 * the page and the server. An uncaught error on the page fails the test.
 */
export function browserSuite(name, flags = []) {
  const test = suiteNeeding(name, 'chromium', !!executablePath);
  const launched = [];
  test.after(async () => (await launched[0])?.close());

  async function visit(folder, headers, body) {
    launched[0] ??= launchChromium(flags);
    const context = await (await launched[0]).newContext({ viewport: { width: 360, height: 740 } });
    const { server, url } = await serve(folder, headers);
    try {
      const page = await context.newPage();
      const errors = [];
      page.on('pageerror', (error) => errors.push(error));
      await page.goto(url);
      const result = await body(page, server);
      if (errors.length) throw errors[0];
      return result;
    } finally {
      await context.close();
      server.close().closeAllConnections();
    }
  }
  return { test, visit };
}
