import Anthropic from '@anthropic-ai/sdk';
import {
  BedrockRuntimeClient,
  ConverseCommand,
  ConverseStreamCommand,
} from '@aws-sdk/client-bedrock-runtime';
import { GoogleGenAI } from '@google/genai';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { CohereClientV2 } from 'cohere-ai';
import OpenAI from 'openai';
// Google's SDK looks for undici's global dispatcher, which Jest's sandbox lacks until this sets it.
import 'undici';
import { onCleanup } from '../sandbox.ts';

/**
 * Each vendor's own SDK behind one small interface. `ask` gives `{ text, reasoning, calls, stop, input,
 * cached, output }`, and keeps the history as that SDK's users do: by sending back what it returned.
 */

export const TOOL = {
  name: 'lookup',
  description: 'Looks up a city.',
  schema: { type: 'object', properties: { city: { type: 'string' } }, required: ['city'] },
};

const collect = (stream) => Array.fromAsync(stream);
const joined = (items, pick) => items.map((item) => pick(item) ?? '').join('');
const parseArgs = (text) => JSON.parse(text || '{}');
const usually = (calls) => (calls.length > 0 ? 'tool_calls' : 'stop');

function chat(baseURL, apiKey) {
  const client = new OpenAI({ baseURL, apiKey, maxRetries: 0 });
  return ({ model, stream, agent }) => {
    const messages = [{ role: 'user', content: 'Hi' }];
    const tools = [
      {
        type: 'function',
        function: { name: TOOL.name, description: TOOL.description, parameters: TOOL.schema },
      },
    ];
    const request = { model, messages, ...(agent && { tools, reasoning_effort: 'low' }) };
    // Some servers send content as a list of parts.
    const textOf = ({ content, audio }) =>
      Array.isArray(content) ? joined(content, (part) => part.text) : (content ?? audio?.transcript);

    async function read() {
      if (!stream) {
        const { choices, usage } = await client.chat.completions.create(request);
        return {
          pieces: [choices[0].message],
          reason: choices[0].finish_reason,
          usage,
          message: choices[0].message,
        };
      }
      const streamed = { ...request, stream, stream_options: { include_usage: true } };
      const helper = agent && client.chat.completions.stream(streamed);
      const chunks = await collect(helper || (await client.chat.completions.create(streamed)));
      const firsts = chunks.flatMap(({ choices }) => choices.filter(({ index }) => index === 0));
      const usage = chunks.map((chunk) => chunk.usage ?? chunk.x_groq?.usage).findLast(Boolean);
      return {
        pieces: firsts.map(({ delta }) => delta),
        reason: firsts.findLast((choice) => choice.finish_reason)?.finish_reason,
        usage,
        message: helper && (await helper.finalMessage()),
      };
    }
    return {
      async ask(otherModel = model) {
        request.model = otherModel;
        const { pieces, reason, usage, message } = await read();
        const calls = [];
        for (const [position, { index = position, id, function: called }] of pieces.flatMap(
          ({ tool_calls }) => [...(tool_calls ?? []).entries()],
        )) {
          calls[index] ??= { id, name: called.name, args: '' };
          calls[index].args += called.arguments ?? '';
        }
        messages.push(message);
        return {
          text: joined(pieces, textOf),
          reasoning: joined(
            pieces,
            (piece) =>
              piece.reasoning_content ??
              piece.reasoning ??
              piece.reasoning_details?.find(({ id }) => id !== 'rd_weir')?.text ??
              (Array.isArray(piece.content)
                ? joined(
                    piece.content.flatMap((part) => part.thinking ?? []),
                    (part) => part.text,
                  )
                : ''),
          ),
          calls: calls.map((call) => ({ ...call, args: parseArgs(call.args) })),
          stop: reason === 'length' || reason === 'content_filter' ? reason : usually(calls),
          input: usage?.prompt_tokens,
          cached: usage && Math.min(usage.prompt_tokens_details?.cached_tokens ?? 0, usage.prompt_tokens),
          output: usage && usage.total_tokens - usage.prompt_tokens,
        };
      },
      answer: (results) =>
        messages.push(
          ...results.map(({ id, output }) => ({ role: 'tool', tool_call_id: id, content: output })),
        ),
    };
  };
}

function responses(baseURL, apiKey) {
  const client = new OpenAI({ baseURL, apiKey, maxRetries: 0 });
  return ({ model, stream, agent }) => {
    const input = [{ role: 'user', content: 'Hi' }];
    const tools = [
      {
        type: 'function',
        name: TOOL.name,
        description: TOOL.description,
        parameters: TOOL.schema,
        strict: false,
      },
    ];
    const request = {
      model,
      input,
      ...(agent && {
        tools,
        reasoning: { effort: 'low' },
        store: false,
        include: ['reasoning.encrypted_content'],
      }),
    };
    return {
      async ask(otherModel = model) {
        request.model = otherModel;
        // The helper checks each event against the ones before it.
        const helper = stream && client.responses.stream(request);
        const events = helper && (await collect(helper));
        const { output, usage, incomplete_details } = await (helper
          ? helper.finalResponse()
          : client.responses.create(request));
        const ofType = (type) => output.filter((item) => item.type === type);
        const calls = ofType('function_call').map(({ call_id: id, name, arguments: args }) => ({
          id,
          name,
          args: parseArgs(args),
        }));
        const text = joined(
          ofType('message').flatMap(({ content }) => content),
          (part) => part.text,
        );
        if (events)
          expect(
            joined(events, ({ type, delta }) => (type === 'response.output_text.delta' ? delta : '')),
          ).toBe(text);
        input.push(...output);
        return {
          text,
          reasoning: joined(
            ofType('reasoning').flatMap(({ summary, content }) => [...summary, ...(content ?? [])]),
            (part) => part.text,
          ),
          calls,
          stop:
            { max_output_tokens: 'length', content_filter: 'content_filter' }[incomplete_details?.reason] ??
            usually(calls),
          input: usage.input_tokens,
          cached: usage.input_tokens_details?.cached_tokens ?? 0,
          output: usage.total_tokens - usage.input_tokens,
        };
      },
      answer: (results) =>
        input.push(
          ...results.map(({ id, output }) => ({ type: 'function_call_output', call_id: id, output })),
        ),
    };
  };
}

const CLAUDE_STOPS = {
  end_turn: 'stop',
  stop_sequence: 'stop',
  max_tokens: 'length',
  tool_use: 'tool_calls',
  refusal: 'content_filter',
  content_filtered: 'content_filter',
};

function anthropic(baseURL, apiKey) {
  const client = new Anthropic({ baseURL, apiKey, maxRetries: 0 });
  return ({ model, stream, agent }) => {
    const messages = [{ role: 'user', content: 'Hi' }];
    const tools = [{ name: TOOL.name, description: TOOL.description, input_schema: TOOL.schema }];
    const request = {
      model,
      messages,
      max_tokens: 4000,
      ...(agent && { tools, thinking: { type: 'enabled', budget_tokens: 2000 } }),
    };
    return {
      async ask(otherModel = model) {
        request.model = otherModel;
        const { content, stop_reason, usage } = await (stream
          ? client.messages.stream(request).finalMessage()
          : client.messages.create(request));
        messages.push({ role: 'assistant', content });
        return {
          text: joined(content, (block) => block.text),
          reasoning: joined(content, (block) => block.thinking),
          calls: content
            .filter(({ type }) => type === 'tool_use')
            .map(({ id, name, input: args }) => ({ id, name, args })),
          stop: CLAUDE_STOPS[stop_reason],
          input:
            usage.input_tokens +
            (usage.cache_read_input_tokens ?? 0) +
            (usage.cache_creation_input_tokens ?? 0),
          cached: usage.cache_read_input_tokens ?? 0,
          output: usage.output_tokens,
        };
      },
      answer: (results) =>
        messages.push({
          role: 'user',
          content: results.map(({ id, output }) => ({
            type: 'tool_result',
            tool_use_id: id,
            content: output,
          })),
        }),
    };
  };
}

function gemini(baseUrl, apiKey) {
  const { models } = new GoogleGenAI({ apiKey, httpOptions: { baseUrl, retryOptions: { attempts: 1 } } });
  return ({ model, stream, agent }) => {
    const contents = [{ role: 'user', parts: [{ text: 'Hi' }] }];
    const functionDeclarations = [
      { name: TOOL.name, description: TOOL.description, parametersJsonSchema: TOOL.schema },
    ];
    const config = agent
      ? { tools: [{ functionDeclarations }], thinkingConfig: { includeThoughts: true, thinkingBudget: 2000 } }
      : {};
    return {
      async ask(otherModel = model) {
        const request = { model: otherModel, contents, config };
        const chunks = stream
          ? await collect(await models.generateContentStream(request))
          : [await models.generateContent(request)];
        const candidates = chunks.flatMap((chunk) => chunk.candidates ?? []);
        const parts = candidates.flatMap(({ content }) => content?.parts ?? []);
        const calls = parts.flatMap(({ functionCall: call }) =>
          call ? [{ id: call.id, name: call.name, args: call.args ?? {} }] : [],
        );
        const usage = chunks.findLast((chunk) => chunk.usageMetadata).usageMetadata;
        // As the SDK's own chat does, one content for each chunk.
        contents.push(...candidates.map(({ content }) => content).filter(Boolean));
        return {
          text: joined(parts, (part) => (part.thought ? '' : part.text)),
          reasoning: joined(parts, (part) => (part.thought ? part.text : '')),
          calls,
          stop: { STOP: usually(calls), MAX_TOKENS: 'length', 2: 'length', SAFETY: 'content_filter' }[
            candidates.findLast((one) => one.finishReason).finishReason
          ],
          input: usage.promptTokenCount + (usage.toolUsePromptTokenCount ?? 0),
          cached: usage.cachedContentTokenCount ?? 0,
          output: (usage.candidatesTokenCount ?? 0) + (usage.thoughtsTokenCount ?? 0),
        };
      },
      answer: (results) =>
        contents.push({
          role: 'user',
          parts: results.map(({ name, output }) => ({ functionResponse: { name, response: { output } } })),
        }),
    };
  };
}

export function bedrockClient(endpoint, accessKeyId, options = {}) {
  const client = new BedrockRuntimeClient({
    endpoint,
    region: 'us-east-1',
    maxAttempts: 1,
    credentials: { accessKeyId, secretAccessKey: 'unused' },
    ...options,
  });
  onCleanup(() => client.destroy());
  return client;
}

function joinConverse(events) {
  const blocks = [];
  for (const { contentBlockIndex: index, start, delta = {} } of events.flatMap(
    (event) => event.contentBlockStart ?? event.contentBlockDelta ?? [],
  )) {
    blocks[index] ??= { ...start };
    const block = blocks[index];
    const { text, signature, redactedContent } = delta.reasoningContent ?? {};
    if (delta.text !== undefined) block.text = (block.text ?? '') + delta.text;
    if (delta.toolUse) block.toolUse.input = (block.toolUse.input ?? '') + delta.toolUse.input;
    if (redactedContent) block.reasoningContent = { redactedContent };
    else if (delta.reasoningContent) {
      const before = block.reasoningContent?.reasoningText;
      block.reasoningContent = {
        reasoningText: {
          text: (before?.text ?? '') + (text ?? ''),
          signature: signature ?? before?.signature,
        },
      };
    }
  }
  const content = blocks
    .filter(Boolean)
    .map((block) =>
      block.toolUse ? { toolUse: { ...block.toolUse, input: parseArgs(block.toolUse.input) } } : block,
    );
  return {
    output: { message: { role: 'assistant', content } },
    ...Object.assign({}, ...events.map((event) => event.messageStop ?? event.metadata)),
  };
}

function bedrock(endpoint, token, options?) {
  const client = bedrockClient(endpoint, token, options);
  return ({ model, stream, agent }) => {
    const messages = [{ role: 'user', content: [{ text: 'Hi' }] }];
    const tools = [
      { toolSpec: { name: TOOL.name, description: TOOL.description, inputSchema: { json: TOOL.schema } } },
    ];
    const extras = {
      toolConfig: { tools },
      inferenceConfig: { maxTokens: 4000 },
      additionalModelRequestFields: { thinking: { type: 'enabled', budget_tokens: 2000 } },
    };
    const request = { modelId: model, messages, ...(agent && extras) };
    return {
      async ask(otherModel = model) {
        request.modelId = otherModel;
        const reply = await client.send(new (stream ? ConverseStreamCommand : ConverseCommand)(request));
        const { output, stopReason, usage } = stream ? joinConverse(await collect(reply.stream)) : reply;
        const { content } = output.message;
        messages.push(output.message);
        return {
          text: joined(
            content,
            (block) => block.text ?? joined(block.citationsContent?.content ?? [], (part) => part.text),
          ),
          reasoning: joined(content, (block) => block.reasoningContent?.reasoningText?.text),
          calls: content.flatMap(({ toolUse: call }) =>
            call && call.type !== 'server_tool_use'
              ? [{ id: call.toolUseId, name: call.name, args: call.input }]
              : [],
          ),
          stop: CLAUDE_STOPS[stopReason],
          input: usage.inputTokens + (usage.cacheReadInputTokens ?? 0) + (usage.cacheWriteInputTokens ?? 0),
          cached: usage.cacheReadInputTokens ?? 0,
          output: usage.outputTokens,
        };
      },
      answer: (results) =>
        messages.push({
          role: 'user',
          content: results.map(({ id, output }) => ({
            toolResult: { toolUseId: id, content: [{ text: output }] },
          })),
        }),
    };
  };
}

/** Only for reading recordings: Weir has no Cohere client side. */
function cohere(environment, token) {
  const client = new CohereClientV2({ environment, token, maxRetries: 0 });
  return ({ model, stream }) => ({
    async ask() {
      const request = { model, messages: [{ role: 'user', content: 'Hi' }] };
      const deltas = stream
        ? (await collect(await client.chatStream(request))).map(({ delta }) => delta ?? {})
        : [await client.chat(request)];
      const content = deltas.flatMap(({ message }) => message?.content ?? []);
      const calls = [];
      for (const { id, function: called } of deltas.flatMap(({ message }) => message?.toolCalls ?? [])) {
        if (id) calls.push({ id, name: called.name, args: '' });
        calls.at(-1).args += called.arguments ?? '';
      }
      const { finishReason, usage } = deltas.at(-1);
      return {
        text: joined(content, (part) => part.text),
        reasoning: joined(content, (part) => part.thinking),
        calls: calls.map((call) => ({ ...call, args: parseArgs(call.args) })),
        stop: { COMPLETE: 'stop', MAX_TOKENS: 'length', TOOL_CALL: 'tool_calls' }[finishReason],
        input: usage.tokens.inputTokens,
        cached: usage.cachedTokens ?? 0,
        output: usage.tokens.outputTokens,
      };
    },
  });
}

/** The five clients of a gateway. Bedrock's speaks HTTP/2, as it does by default. */
export const clientsOf = (url, token) => ({
  chat: chat(`${url}/v1`, token),
  responses: responses(`${url}/openai`, token),
  anthropic: anthropic(`${url}/anthropic`, token),
  gemini: gemini(`${url}/genai`, token),
  bedrock: bedrock(`${url}/bedrock`, token),
});

export const CLIENT_NAMES = ['chat', 'responses', 'anthropic', 'gemini', 'bedrock'];

export const directClientsOf = (url) => ({
  chat: chat(url, 'direct'),
  responses: responses(url, 'direct'),
  anthropic: anthropic(url, 'direct'),
  gemini: gemini(url, 'direct'),
  bedrock: bedrock(url, 'direct', { requestHandler: new NodeHttpHandler() }),
  cohere: cohere(url, 'direct'),
});

export const statusOf = (error) => error.status ?? error.statusCode ?? error.$metadata?.httpStatusCode;
