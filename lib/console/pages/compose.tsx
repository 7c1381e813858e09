import type { VNode } from 'preact';
import { call } from '../api.js';
import { listOf } from '../format.js';
import { Field, Form, type Values } from '../widgets.js';

function encoded(file: File): Promise<{ filename: string; content: string }> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve({ filename: file.name, content: String(reader.result).replace(/^[^,]*,?/, '') });
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(file);
  });
}

async function send({ from, to, subject, text = '' }: Values, data: FormData): Promise<string> {
  const attachments = await Promise.all(
    data.getAll('files').flatMap((file) => (file instanceof File && file.name ? encoded(file) : [])),
  );
  await call('POST', '/messages', { from, to: listOf(to), subject, text, attachments });
  location.hash = '/messages';
  return 'Accepted.';
}

export const Compose = (): VNode => (
  <>
    <header>
      <h1>Compose</h1>
    </header>
    <Form kind="card column" verb="Send" submit={send}>
      <Field label="From" name="from" required placeholder="me@example.com" />
      <Field label="To" name="to" required placeholder="you@example.org, them@example.org" />
      <Field label="Subject" name="subject" />
      <label>
        Text
        <textarea name="text" rows={9} />
      </label>
      <Field label="Attachments" name="files" type="file" multiple />
    </Form>
  </>
);
