# Where the public sources are wrong or silent. A field here replaces theirs. A name may have a "*".

- vendor: openai
  names: [dall-e-2]
  kind: image_generation
  price:
    image: 0.02
    variants: [{ size: [256x256], image: 0.016 }, { size: [512x512], image: 0.018 }]
  source: OpenAI's last list price, unverified since the model was retired
- vendor: openai
  names: [dall-e-3]
  kind: image_generation
  price: &dalle3
    image: 0.12
    variants:
      - { size: [default, 1024x1024], quality: [default, standard], image: 0.04 }
      - { size: [default, 1024x1024], image: 0.08 }
      - { quality: [default, standard], image: 0.08 }
  source: The same
- { vendor: azure, names: [dall-e-3], kind: image_generation, price: *dalle3, source: As at OpenAI }
- vendor: openai
  names: [sora-2-pro]
  kind: video_generation
  price: &soraPro
    second: 0.7
    variants:
      - { size: [default, 720x1280, 1280x720], second: 0.3 }
      - { size: [1024x1792, 1792x1024], second: 0.5 }
  source: LiteLLM's sora-2-pro and sora-2-pro-high-res. The price of larger sizes is unverified
- { vendor: azure, names: [sora-2-pro], kind: video_generation, price: *soraPro, source: As at OpenAI }
- {
    vendor: azure,
    names: [tts],
    kind: audio_speech,
    price: { characters: 15 },
    source: Azure's name for tts-1,
  }
- {
    vendor: azure,
    names: [tts-hd],
    kind: audio_speech,
    price: { characters: 30 },
    source: Azure's name for tts-1-hd,
  }
- {
    vendor: azure,
    names: [whisper],
    kind: audio_transcription,
    price: { second: 0.0001 },
    source: Azure's name for whisper-1,
  }

- vendor: xai
  names: [grok-imagine-image]
  kind: image_generation
  price: { image: 0.02, sourceImage: 0.002 }
  source: The cost that xAI's replies state
- vendor: xai
  names: ["grok-imagine-image-quality*"]
  price: { image: 0.07, sourceImage: 0.01, variants: [{ quality: [default, 1k], image: 0.05 }] }
  source: The cost that xAI's replies state
