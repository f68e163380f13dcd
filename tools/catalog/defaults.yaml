# What holds for a name unless its own row, or its nearest relative's, says otherwise. Later rows win.
# A row with the vendor "*" holds at every vendor.

- { vendor: "*", names: ["*embed*"], kind: embedding, source: Every such row of LiteLLM's }
- vendor: "*"
  names: ["*gpt-oss*"]
  rules: { reasoningAsContent: true, efforts: [low, medium, high] }
  source: "@ai-sdk/groq for the efforts. Servers of this model return its reasoning as content"

- vendor: openai
  names: ["*"]
  fees: { webSearch: 0.01, fileSearch: 0.0025, codeSession: 0.03 }
  source: genai-prices for the searches, and LiteLLM's openai/container for the session
- vendor: openai
  names: ["gpt-3*", "gpt-4*", "chatgpt*", "ft:gpt-3*", "ft:gpt-4*", "computer-use*"]
  rules: { efforts: [] }
  source: "@ai-sdk/openai, whose catalog has no reasoning for these"
- vendor: openai
  names:
    [
      "o1*",
      "o3*",
      "o4*",
      "gpt-5*",
      "gpt-6*",
      "gpt-7*",
      "codex*",
      "ft:o*",
      "ft:gpt-5*",
      "gpt-chat*",
      "chat-latest*",
    ]
  rules:
    capField: max_completion_tokens
    efforts: [low, medium, high]
    refuses:
      [temperature, top_p, presence_penalty, frequency_penalty, logit_bias, logprobs, top_logprobs, stop]
  source: The openai package's notes on max_tokens and stop, and @ai-sdk/openai for sampling
- vendor: openai
  names: ["gpt-5-chat*"]
  rules: { efforts: [], refuses: [] }
  source: "@ai-sdk/openai"
- vendor: openai
  names: ["*-pro", "*-pro-20*", "*codex*", "*deep-research*", "computer-use*"]
  rules: { apis: [responses] }
  source: LiteLLM, which gives these the mode "responses"
- vendor: openai
  names: ["*instruct*", "*davinci*", "*babbage*"]
  rules: { apis: [completions, chat] }
  source: The openai package's CompletionCreateParams

- vendor: anthropic
  names: ["*"]
  fees: { webSearch: 0.01 }
  rules:
    dialect: claude
    thinking: [budget]
    oneSampler: true
    forcedTools: withoutThinking
    cachePoints: all
    imageTokens: 5000
  source: Claude 4.5's rules, for a name that says nothing. Its largest image takes 4,784 tokens. The fee is LiteLLM's
- vendor: anthropic
  names:
    [
      "*claude-3*",
      "*claude-opus-4-0*",
      "*claude-sonnet-4-0*",
      "*claude-opus-4",
      "*claude-sonnet-4",
      "*claude-opus-4-20*",
      "*claude-sonnet-4-20*",
      "*claude-opus-4@*",
      "*claude-sonnet-4@*",
      "*claude-4-*",
    ]
  rules: { oneSampler: false, structuredOutput: false, strictTools: false }
  source: "@ai-sdk/anthropic: native output came with 4.5"
- vendor: anthropic
  names: ["*claude-opus-4-1*"]
  rules: { structuredOutput: false, strictTools: false }
  source: The same
- vendor: anthropic
  names:
    [
      "*claude-3-5*",
      "*claude-3-opus*",
      "*claude-3-sonnet*",
      "*claude-3-haiku*",
      "*claude-v*",
      "*claude-instant*",
    ]
  rules: { thinking: [], structuredOutput: false, strictTools: false }
  source: "@ai-sdk/amazon-bedrock: Claude 3.5 and earlier refuse the thinking field"

- vendor: bedrock
  names: ["*"]
  rules: { efforts: [], strictTools: false, cachePoints: none }
  source: Converse has no effort, strict tools or cache unless the model adds them
- vendor: bedrock
  names: ["*claude*"]
  maker: anthropic
  rules: { strictTools: true, cachePoints: all }
  source: "@ai-sdk/amazon-bedrock"
- vendor: bedrock
  names:
    [
      "*claude-3-haiku*",
      "*claude-3-sonnet*",
      "*claude-3-opus*",
      "*claude-3-5-sonnet-20240620*",
      "*claude-v*",
      "*claude-instant*",
    ]
  rules: { cachePoints: none }
  source: LiteLLM's supports_prompt_caching
- vendor: bedrock
  names: ["*nova*"]
  rules: { structuredOutput: false, cachePoints: messages, embedder: nova }
  source: LiteLLM's supports_bedrock_tool_cache_point and supports_bedrock_native_structured_output
- vendor: bedrock
  names: ["*nova-2*"]
  rules: { effortField: reasoningConfig, efforts: [low, medium, high] }
  source: "@ai-sdk/amazon-bedrock"
- vendor: bedrock
  names: ["*openai.gpt-*"]
  rules: { effortField: reasoning.effort, refuses: [temperature, top_p, stop] }
  source: "@ai-sdk/amazon-bedrock"
- vendor: bedrock
  names: ["*gpt-oss*"]
  rules: { effortField: reasoning_effort, efforts: [low, medium, high], refuses: [stop] }
  source: "@ai-sdk/amazon-bedrock"
- { vendor: bedrock, names: ["*cohere*"], rules: { embedder: cohere }, source: "@ai-sdk/amazon-bedrock" }

- vendor: gemini
  names: ["*"]
  fees: { webSearch: 0.014 }
  rules:
    { thinking: [level, budget], efforts: [minimal, low, medium, high], signedCalls: true, prefill: false }
  source: Gemini 3's rules in @ai-sdk/google, for a name that says nothing. The fee is LiteLLM's
- { vendor: gemini, names: ["*pro*"], rules: { efforts: [low, medium, high] }, source: "@ai-sdk/google" }
- {
    vendor: gemini,
    names: ["gemini-3-*", "gemini-3.1-*"],
    rules: { prefill: true },
    source: "Later models refuse it: github.com/pipecat-ai/pipecat/pull/5821",
  }
- { vendor: gemini, names: ["gemini-3-pro*"], rules: { efforts: [low, high] }, source: models.dev }
- vendor: gemini
  names: ["gemini-1*", "gemini-2*"]
  rules: { thinking: [], efforts: [], signedCalls: false, formatWithTools: false, prefill: true }
  source: "@ai-sdk/google"
- vendor: gemini
  names: ["gemini-2.5*"]
  rules: { thinking: [budget], efforts: [none, low, medium, high] }
  source: "@ai-sdk/google"
- {
    vendor: gemini,
    names: ["gemini-2.5-pro*"],
    rules: { efforts: [low, medium, high] },
    source: "@ai-sdk/google: its least budget is 128",
  }

- { vendor: azure, names: ["*"], maker: openai, source: Azure OpenAI }
- {
    vendor: azure,
    names: ["*claude*"],
    maker: anthropic,
    rules: { apis: [messages] },
    source: "@anthropic-ai/foundry-sdk",
  }
- { vendor: azure, names: ["grok*"], maker: xai, source: LiteLLM's azure_ai }

- { vendor: vertex, names: ["*"], maker: gemini, source: "@google/genai" }
- {
    vendor: vertex,
    names: ["*claude*"],
    maker: anthropic,
    rules: { apis: [messages] },
    source: "@ai-sdk/google-vertex",
  }
- {
    vendor: vertex,
    names: ["gemini-embedding-*"],
    rules: { embedder: embedContent },
    source: "@google/genai",
  }
- {
    vendor: vertex,
    names: ["gemini-embedding-001*"],
    rules: { embedder: predictOne },
    source: "@google/genai",
  }

- {
    vendor: cohere,
    names: ["*reasoning*", "*a-plus*"],
    rules: { thinking: [budget] },
    source: The cohere-ai package,
  }
- vendor: deepseek
  names: ["*v4*", "*v5*", "deepseek-flash*", "deepseek-pro*"]
  rules:
    {
      thinking: [switch],
      thinksByDefault: true,
      efforts: [none, low, high, max],
      forcedTools: withoutThinking,
    }
  source: "@ai-sdk/deepseek"

# These refuse an effort for a model that has none.
- { vendor: cerebras, names: ["*"], rules: { efforts: [] }, source: models.dev }
- { vendor: cerebras, names: ["*gpt-oss*"], rules: { efforts: [low, medium, high] }, source: models.dev }
- { vendor: groq, names: ["*"], rules: { efforts: [] }, source: "@ai-sdk/groq" }
- { vendor: groq, names: ["*gpt-oss*"], rules: { efforts: [low, medium, high] }, source: "@ai-sdk/groq" }
- {
    vendor: mistral,
    names: ["*"],
    rules: { efforts: [], prefill: false },
    source: "@ai-sdk/mistral, where a prefill needs a flag",
  }
- {
    vendor: xai,
    names: ["*"],
    rules: { efforts: [], hiddenPromptTokens: 1000 },
    fees: { webSearch: 0.005 },
    source: "@ai-sdk/xai. The fee is only held, since the reply states the cost",
  }
- { vendor: xai, names: ["grok-3-mini*"], rules: { efforts: [low, high] }, source: "@ai-sdk/xai" }

- {
    vendor: openrouter,
    names: ["*"],
    fees: { webSearch: 0.02 },
    source: Only held. The reply states the cost,
  }
- { vendor: perplexity, names: ["*"], rules: { apis: [chat] }, source: Its Sonar API }
- {
    vendor: perplexity,
    names: ["*/*"],
    rules: { apis: [responses] },
    fees: { webSearch: 0.005 },
    source: "@ai-sdk/perplexity, on the Agent API. The fee is only held",
  }
- vendor: openrouter
  names: ["anthropic/*"]
  rules: { cachePoints: all }
  source: As at Anthropic
- vendor: openai-compatible
  names: ["*kimi-k2*", "*kimi-k3*", "*deepseek-v4*", "*mimo-v*"]
  rules: { reasonedCalls: true }
  source: requiresReasoningContentOnAssistantMessages in @earendil-works/pi-ai
