urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_4_twenty_pages_are_all_read
  model: gemini-2.5-flash
  broke_off: true
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-2.5-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://ai.google.dev/gemini-api/docs/url-context\nhttps://ai.google.dev/gemini-api/docs/google-search\nhttps://ai.google.dev/gemini-api/docs/function-calling\nhttps://ai.google.dev/gemini-api/docs/code-execution\nhttps://ai.google.dev/gemini-api/docs/long-context\nhttps://ai.google.dev/gemini-api/docs/text-generation\nhttps://ai.google.dev/gemini-api/docs/image-understanding\nhttps://ai.google.dev/gemini-api/docs/audio\nhttps://ai.google.dev/gemini-api/docs/video-understanding\nhttps://ai.google.dev/gemini-api/docs/document-processing\nhttps://ai.google.dev/gemini-api/docs/structured-output\nhttps://ai.google.dev/gemini-api/docs/thinking\nhttps://ai.google.dev/gemini-api/docs/embeddings\nhttps://ai.google.dev/gemini-api/docs/caching\nhttps://ai.google.dev/gemini-api/docs/files\nhttps://ai.google.dev/gemini-api/docs/tokens\nhttps://ai.google.dev/gemini-api/docs/safety-settings\nhttps://ai.google.dev/gemini-api/docs/rate-limits\nhttps://ai.google.dev/gemini-api/docs/pricing\nhttps://ai.google.dev/gemini-api/docs/models"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": ""
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 380,
            "candidatesTokenCount": 180,
            "toolUsePromptTokenCount": 4233,
            "thoughtsTokenCount": 660,
            "totalTokenCount": 5453
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
