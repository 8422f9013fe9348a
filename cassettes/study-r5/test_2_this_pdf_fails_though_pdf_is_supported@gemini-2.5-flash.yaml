urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_2_this_pdf_fails_though_pdf_is_supported
  model: gemini-2.5-flash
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
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://www.w3.org/WAI/WCAG21/wcag21.pdf"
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
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_ERROR",
                    "retrievedUrl": "https://www.w3.org/WAI/WCAG21/wcag21.pdf"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 40,
            "candidatesTokenCount": 55,
            "toolUsePromptTokenCount": 126,
            "thoughtsTokenCount": 70,
            "totalTokenCount": 291
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
